// Factors in the code, and the entries of their tables that the chains' values select.
#pragma once

#include "reader.h"
#include "vectors.h"

namespace lifted {
namespace {

// [offset, size, count, (variable, stride) * count]
struct TableFactor {
  const int32_t* words;

  INLINE int offset() const { return words[0]; }
  INLINE int size() const { return words[1]; }
  INLINE const int32_t* end() const { return words + 3 + 2 * words[2]; }

  template <class Value>
  INLINE void entries(Rows<Value> values, uint32_t* found) const {
    fill_row(found, 0u);
    for (const int32_t *member = words + 3, *last = end(); member < last; member += 2) {
      uint32_t row[kChains];
      const uint32_t stride = member[1];
      widen(values[member[0]], row);
      EACH(chain) found[chain] += row[chain] * stride;
    }
  }

  // Of the chain whose values are the first in each row.
  template <class Values>
  INLINE int entry(Values values) const {
    int found = 0;
    for (const int32_t *member = words + 3, *last = end(); member < last; member += 2) {
      found += *values[member[0]] * member[1];
    }
    return found;
  }
};

// A conjunction of clauses, with an entry for false and one for true:
// [offset, clauses, width, (2 * variable + the value that satisfies it) * clauses * width]
struct FormulaFactor {
  const int32_t* words;

  INLINE int offset() const { return words[0]; }
  INLINE const int32_t* end() const { return words + 3 + words[1] * words[2]; }

  // Its log weight in `table`, were `variable` to hold `value`.
  template <class Value>
  INLINE void log_weights(const float* table, Rows<Value> values, int variable, int value,
                          float* found) const {
    Byte holds[kChains];
    fill_row<Byte>(holds, 1);
    for (const int32_t *clause = words + 3, *last = end(); clause < last; clause += words[2]) {
      Byte satisfied[kChains];
      clear(satisfied);
      for (int at = 0; at < words[2]; ++at) {
        const Value sign = clause[at] & 1;
        const Value* row = values[clause[at] >> 1];
        if (clause[at] >> 1 != variable) {
          EACH(chain) satisfied[chain] |= row[chain] == sign;
        } else if (value == int(sign)) {
          fill_row<Byte>(satisfied, 1);
        }
      }
      EACH(chain) holds[chain] &= satisfied[chain];
    }
    uint32_t entries[kChains];
    widen(holds, entries);
    look_up(table + offset(), 2, entries, found);
  }

  template <class Values>
  INLINE float log_weight(const float* table, Values values, int variable, int value) const {
    int holds = 1;
    for (const int32_t *clause = words + 3, *last = end(); clause < last; clause += words[2]) {
      int satisfied = 0;
      for (int at = 0; at < words[2]; ++at) {
        const int current = *values[clause[at] >> 1];
        satisfied |= (clause[at] >> 1 == variable ? value : current) == (clause[at] & 1);
      }
      holds &= satisfied;
    }
    return table[offset() + holds];
  }
};

template <class Factor, class Visit>
INLINE void each_factor(List words, Visit visit) {
  for (Factor factor{words.data}; factor.words < words.data + words.size; factor = {factor.end()}) {
    visit(factor);
  }
}

}  // namespace
}  // namespace lifted
