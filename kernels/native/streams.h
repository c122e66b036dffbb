// Counter-based random numbers, equal to those of lifted_kernels/streams.py.
#pragma once

#include "vectors.h"

namespace lifted {
namespace {

enum Purpose : uint32_t { kCoupling = 1, kOrbit = 2, kScramble = 3 };

template <int kFirst, int kSecond, int kThird, int kFourth>
INLINE void four_rounds(uint32_t& word0, uint32_t& word1) {
  const auto round = [&](int rotation) {
    word0 += word1;
    word1 = (word1 << rotation | word1 >> (32 - rotation)) ^ word0;
  };
  round(kFirst), round(kSecond), round(kThird), round(kFourth);
}

// Threefry-2x32 with all 20 rounds.
INLINE void threefry(uint32_t key0, uint32_t key1, uint32_t& word0, uint32_t& word1) {
  const uint32_t key2 = key0 ^ key1 ^ 0x1BD11BDA;
  word0 += key0, word1 += key1;
  four_rounds<13, 15, 26, 6>(word0, word1), word0 += key1, word1 += key2 + 1;
  four_rounds<17, 29, 16, 24>(word0, word1), word0 += key2, word1 += key0 + 2;
  four_rounds<13, 15, 26, 6>(word0, word1), word0 += key0, word1 += key1 + 3;
  four_rounds<17, 29, 16, 24>(word0, word1), word0 += key1, word1 += key2 + 4;
  four_rounds<13, 15, 26, 6>(word0, word1), word0 += key2, word1 += key0 + 5;
}

// A 64-bit uniform fraction for each chain.
struct Uniforms {
  uint32_t high[kChains];
  uint32_t low[kChains];

  // Multiply by `bound`, and take away the integer part.
  INLINE void split_off(uint32_t bound, uint32_t* choices) {
    uint32_t carries[kChains];
    multiply(low, bound, carries, low);
    multiply(high, bound, choices, high);
    EACH(chain) {
      high[chain] += carries[chain];
      choices[chain] += high[chain] < carries[chain];
    }
  }
};

struct Stream {
  uint32_t key0, key1;
  uint64_t step;
  const uint32_t* numbers;  // of the block's chains

  INLINE Stream after(uint64_t steps) const { return {key0, key1, step + steps, numbers}; }
  INLINE Stream fork(Purpose purpose) const {
    return {key0, key1 + (purpose << 24), step, numbers};
  }

  // A lane numbers the draws within a step.
  INLINE void words(uint32_t number, uint32_t lane, uint32_t& word0, uint32_t& word1) const {
    word0 = number, word1 = uint32_t(step);
    threefry(key0 + lane, key1 + uint32_t(step >> 32), word0, word1);
  }

  INLINE void draw(uint32_t lane, Uniforms& uniforms) const {
    const Stream stream = *this;
    EACH(chain) {
      uint32_t high, low;
      stream.words(stream.numbers[chain], lane, high, low);
      uniforms.high[chain] = high, uniforms.low[chain] = low;
    }
  }

  // One chain's lane 0, at this step and the following ones.
  INLINE void draw_ahead(int chain, Uniforms& uniforms) const {
    const uint32_t number = numbers[chain], first = step, first_key = key0;
    const uint32_t second_key = key1 + uint32_t(step >> 32);
    EACH(delay) {
      uint32_t high = number, low = first + delay;
      threefry(first_key, second_key + (low < first), high, low);
      uniforms.high[delay] = high, uniforms.low[delay] = low;
    }
  }
};

}  // namespace
}  // namespace lifted
