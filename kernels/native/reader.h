// Reads a kernel's code: numbers and arrays, in the order in which Python wrote them.
#pragma once

#include "block.h"

namespace lifted {
namespace {

struct List {
  const int32_t* data;
  int size;

  INLINE int operator[](size_t index) const { return data[index]; }
};

// Rows of unequal length.
struct Ragged {
  List starts;  // one more than there are rows
  List entries;

  INLINE int size() const { return starts.size - 1; }
  INLINE List operator[](int row) const {
    return {entries.data + starts[row], starts[row + 1] - starts[row]};
  }
};

struct Reader {
  const int32_t* next;
  const uint32_t* all_weights;

  INLINE int number() { return *next++; }

  INLINE List list() {
    const List found{next + 1, *next};
    next += 1 + found.size;
    return found;
  }

  INLINE Ragged ragged() { return {list(), list()}; }

  // A part of the code that can be read again and again.
  INLINE Reader part() { return {list().data, all_weights}; }

  // Only weights may be traced by JAX, so they come apart from the code.
  template <class T>
  INLINE const T* weights() {
    return reinterpret_cast<const T*>(all_weights) + number();
  }
};

}  // namespace
}  // namespace lifted
