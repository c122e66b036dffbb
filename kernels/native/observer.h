// The statistics of a recorded step, as in lifted_kernels/statistics.py.
#pragma once

#include "factors.h"

namespace lifted {
namespace {

// One number for a state, which every symmetry keeps.
class Summary {
 public:
  INLINE explicit Summary(Reader& reader)
      : kind_(reader.number()),
        edges_(reader.list()),
        tables_(reader.list()),
        formulas_(reader.list()),
        weights_(reader.weights<float>()) {}

  template <class Value>
  INLINE void of(Rows<Value> values, int num_variables, float* found) const {
    if (kind_ == kFactors) return log_density(values, found);
    int32_t ones[kChains], equal[kChains];
    count_indicators(num_variables, ones, [&](int variable, Byte* sums) {
      const Value* row = values[variable];
      EACH(chain) sums[chain] += row[chain] == 1;
    });
    EACH(chain) found[chain] = ones[chain];
    if (kind_ == kSetSize) return;
    count_indicators(edges_.size / 2, equal, [&](size_t edge, Byte* sums) {
      const Value *first = values[edges_[2 * edge]], *second = values[edges_[2 * edge + 1]];
      EACH(chain) sums[chain] += first[chain] == second[chain];
    });
    const float per_edge = weights_[0], per_one = weights_[1], constant = weights_[2];
    EACH(chain) found[chain] = per_edge * float(equal[chain]) + constant + per_one * found[chain];
  }

 private:
  enum Kind { kSetSize, kEdgeAgreement, kFactors };

  int kind_;
  List edges_, tables_, formulas_;
  const float* weights_;

  // In 64 bits, so that the states of one orbit do not differ by the order of their terms.
  template <class Value>
  OUTLINE void log_density(Rows<Value> values, float* found) const {
    double total[kChains];
    clear(total);
    uint32_t entries[kChains];
    float term[kChains];
    each_factor<TableFactor>(tables_, [&](TableFactor factor) {
      factor.entries(values, entries);
      look_up(weights_ + factor.offset(), factor.size(), entries, term);
      EACH(chain) total[chain] += term[chain];
    });
    each_factor<FormulaFactor>(formulas_, [&](FormulaFactor factor) {
      factor.log_weights(weights_, values, -1, 0, term);
      EACH(chain) total[chain] += term[chain];
    });
    EACH(chain) found[chain] = total[chain];
  }
};

class Observer {
 public:
  int num_indicators;  // that are counted one by one
  int num_sums;        // for each orbit, and then for the summary; 0 if nothing is observed
  Rows<int16_t> indicators;
  Rows<float> sums;  // [first, total or squares; sum]

  INLINE Observer(Reader reader, int num_variables, Arena& arena)
      : num_indicators(reader.number()),
        num_sums(reader.number()),
        indicators(arena.rows<int16_t>(num_indicators)),
        sums(arena.rows<float>(3 * size_t(num_sums))),
        num_variables_(num_variables),
        num_values_(reader.number()),
        orbits_(reader.ragged()),
        summary_(reader) {}

  INLINE void reset() const {
    for (int row = 0; row < num_indicators; ++row) fill_row<int16_t>(indicators[row], 0);
    for (int row = 0; row < 3 * num_sums; ++row) fill_row(sums[row], 0.0f);
  }

  template <class Value>
  OUTLINE void record(Rows<Value> values, bool is_first) const {
    if (num_indicators) count_each(values);
    float observed[kChains];
    for (int orbit = 0; orbit < orbits_.size(); ++orbit) {
      const List members = orbits_[orbit];
      int32_t counts[kChains];
      count_indicators(members.size / 2, counts, [&](int at, Byte* found) {
        const Value *row = values[members[2 * at]], value = members[2 * at + 1];
        EACH(chain) found[chain] += row[chain] == value;
      });
      EACH(chain) observed[chain] = counts[chain];
      add(orbit, observed, is_first);
    }
    summary_.of(values, num_variables_, observed);
    add(num_sums - 1, observed, is_first);
  }

 private:
  int num_variables_;
  int num_values_;  // 1 where the values are their own indicators
  Ragged orbits_;   // the (variable, value) pairs of each
  Summary summary_;

  template <class Value>
  INLINE void count_each(Rows<Value> values) const {
    const Rows<int16_t> counts = indicators;
    for (int variable = 0, count = num_variables_; variable < count && num_values_ == 1;
         ++variable) {
      const Value* row = values[variable];
      int16_t* own = counts[variable];
      EACH(chain) own[chain] += row[chain];
    }
    for (int variable = 0; variable < num_variables_ && num_values_ > 1; ++variable) {
      for (int value = 0; value < num_values_; ++value) {
        const Value* row = values[variable];
        int16_t* own = counts[size_t(variable) * num_values_ + value];
        EACH(chain) own[chain] += row[chain] == Value(value);
      }
    }
  }

  // Differences from the first record keep 32-bit sums accurate.
  INLINE void add(int row, const float* observed, bool is_first) const {
    float *first = sums[row], *total = sums[num_sums + row], *squares = sums[2 * num_sums + row];
    if (is_first) copy_row(observed, first);
    EACH(chain) {
      const float difference = observed[chain] - first[chain];
      total[chain] += difference;
      squares[chain] += difference * difference;
    }
  }
};

}  // namespace
}  // namespace lifted
