// Chains whose update depends only on how many neighbours have the value 1. They use no floats.
#pragma once

#include "neighbours.h"
#include "random_scan.h"

namespace lifted {
namespace {

// What the rules of a random scan share.
class Counting {
 public:
  using Coin = uint32_t;

  INLINE explicit Counting(Reader& reader)
      : neighbours_(reader), thresholds_(reader.weights<uint32_t>(1)), details_(reader.list()) {}

  INLINE int num_sites() const { return neighbours_.size(); }
  INLINE void prepare(const uint32_t* words, Coin* coins) const { copy_row(words, coins); }

 protected:
  Neighbours neighbours_;
  const uint32_t* thresholds_;
  List details_;

  template <class Run, class Decide>
  INLINE void with_sites(Run run, Decide decide) const {
    neighbours_.with_width([&](auto width) {
      run([neighbours = neighbours_, decide](size_t number, Coin coin, Column values) {
        return decide(number, neighbours.at<decltype(width)::value>(number), coin, values);
      });
    });
  }
};

struct Insertion : Counting {
  static constexpr bool kVacates = false;
  using Counting::Counting;

  INLINE void prepare(const uint32_t* words, Coin* deletes) const {
    const uint32_t threshold = *thresholds_;
    EACH(draw) deletes[draw] = words[draw] >= threshold;
  }

  template <class Run>
  INLINE void with_decision(Run run) const {
    with_sites(run, [](size_t, Site site, Coin deletes, Column values) {
      Byte blocked = deletes;
      for (int at = 0; at < site.neighbours.size; ++at) blocked |= *values[site.neighbours[at]];
      return Change{blocked ^ 1, 0};
    });
  }
};

// Its details say which vertices are free, and end with the row of zeros.
struct Dragging : Counting {
  static constexpr bool kVacates = true;

  INLINE explicit Dragging(Reader& reader) : Counting(reader) {
    details_.sized(reader.num_variables + 1).below(2);
  }

  template <class Run>
  INLINE void with_decision(Run run) const {
    const List is_free = details_;
    const uint32_t threshold = *thresholds_;
    with_sites(run, [=](size_t, Site site, Coin coin, Column values) {
      const int zeros = is_free.size - 1;
      int count = 0, blocker = zeros;
      for (int at = 0; at < site.neighbours.size; ++at) {
        const int neighbour = site.neighbours[at], occupied = *values[neighbour];
        count += occupied;
        blocker ^= (blocker ^ neighbour) & -occupied;
      }
      const int dragged = (coin < threshold / 4) & (count == 1) & is_free[blocker];
      const int inserted = dragged | ((coin < threshold) & (count == 0));
      return Change{inserted, zeros ^ ((zeros ^ blocker) & -dragged)};
    });
  }
};

// Thresholds are [degree, count], and `firsts` says where each site's begin.
INLINE void check_spins(const Neighbours& neighbours, List firsts, int64_t num_thresholds) {
  for (int site = 0; kChecks && site < firsts.sized(neighbours.size()).size; ++site) {
    require(neighbours.at(site).neighbours.size < 7, "a spin has too many neighbours");
  }
  firsts.below(num_thresholds);
}

struct Spins : Counting {
  static constexpr bool kVacates = false;

  INLINE explicit Spins(Reader& reader) : Counting(reader) {
    check_spins(neighbours_, details_, reader.weights_from(thresholds_));
  }

  template <class Run>
  INLINE void with_decision(Run run) const {
    const List firsts = details_;
    const uint32_t* thresholds = thresholds_;
    with_sites(run, [=](size_t number, Site site, Coin coin, Column values) {
      int entry = firsts[number];
      for (int at = 0; at < site.neighbours.size; ++at) entry += *values[site.neighbours[at]];
      return Change{coin < thresholds[entry], 0};
    });
  }
};

// Ising sweeps on graphs of small degree. A site's threshold is listed for each count of its
// neighbours with the value 1, or where couplings differ, for each pattern of their values.
template <bool kByPattern>
class SpinSweep : public Engine<Byte> {
 public:
  INLINE SpinSweep(Reader& reader, Copies<Byte> copies, Arena&)
      : Engine{copies},
        neighbours_(reader),
        thresholds_(reader.weights<uint32_t>(1)),
        firsts_(reader.list()) {
    check_spins(neighbours_, firsts_, reader.weights_from(thresholds_));
  }

  OUTLINE void advance(Stream stream, int steps, int done, int32_t* seen_apart) {
    const Neighbours neighbours = neighbours_;
    const Copies<Byte> all = copies;
    neighbours.with_width([&](auto width) {
      for (int step = 0; step < steps; ++step) {
        sweep(stream.after(step), neighbours.size(), [&](int number, const uint32_t* words) {
          const Site site = neighbours.at<width.value>(number);
          const uint32_t* thresholds = thresholds_ + firsts_[number];
          if (all.count == 2) {
            note_difference(site.vertex, done + step + 1, seen_apart);
            update(site, thresholds, words, all.values[1]);
          }
          update(site, thresholds, words, all.values[0]);
        });
      }
    });
  }

 private:
  Neighbours neighbours_;
  const uint32_t* thresholds_;
  List firsts_;

  static INLINE void update(Site site, const uint32_t* thresholds, const uint32_t* words,
                            Rows<Byte> values) {
    Byte sums[kChains];
    clear(sums);
    for (int at = 0; at < site.neighbours.size; ++at) {
      const Byte* row = values[site.neighbours[at]];
      EACH(chain) sums[chain] += row[chain] + kByPattern * sums[chain];
    }
    uint32_t counts[kChains], limits[kChains];
    widen(sums, counts);
    look_up(thresholds, kByPattern ? 1 << site.neighbours.size : 8, counts, limits);
    is_below(words, limits, values[site.vertex]);
  }
};

}  // namespace
}  // namespace lifted
