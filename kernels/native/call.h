// One call of a kernel, as plain data that the handlers and every variant share.
#pragma once

#include <cstddef>
#include <cstdint>

namespace lifted {

struct Arguments {
  uint32_t key[2];
  uint32_t step[2];  // the high and the low word
  uint32_t repeats;
  uint32_t steps;   // in each repeat
  uint32_t moving;  // whether an orbit move ends each repeat
};

// The last axis of every array below `numbers` is the chain. An absent array is null.
struct Call {
  int engine;
  int num_chains;
  int num_copies;  // 2 for coupled pairs
  int move_state_bytes;
  const int32_t* code;  // written by lifted_jax/lowering/native_code.py
  const uint32_t* weights;
  const Arguments* arguments;
  const uint32_t* numbers;
  const void* values;      // [copy, variable]
  const void* move_state;  // [slot, point]; null asks for a scrambled one
  void* new_values;
  void* new_move_state;
  int32_t* meetings;    // whether the pair is apart, and the step at which it met
  int16_t* indicators;  // [indicator]
  float* sums;          // [first, total or squares; orbit, and then the summary]
  void* samples;        // [repeat, variable]
};

// The kernels, compiled for one instruction set.
struct Variant {
  size_t (*scratch_bytes)(int engine, const int32_t* code, int num_copies);
  void (*run)(const Call& call, int first_chain, char* scratch);
};

// Raise it, and `_VERSION` in lifted_kernels/libraries.py, when the code's layout changes.
constexpr int kVersion = 1;
constexpr int kChainsInBlock = 32;
constexpr int kThreadsInGridBlock = 128;

}  // namespace lifted
