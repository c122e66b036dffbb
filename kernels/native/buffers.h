// From XLA's buffers to a call. Their order is that of `_run` in lifted_kernels/native.py.
#pragma once

#include "call.h"
#include "xla/ffi/api/ffi.h"

#define EXPORTED extern "C" __attribute__((visibility("default")))

namespace lifted {

namespace ffi = xla::ffi;

struct Buffers {
  Call call;
  char* scratch;
  size_t scratch_bytes;
};

inline Buffers buffers_of(int engine, ffi::RemainingArgs arguments, ffi::RemainingRets results) {
  const auto argument = [&](int at) { return arguments.get<ffi::AnyBuffer>(at).value(); };
  const auto result = [&](int at) { return *results.get<ffi::AnyBuffer>(at).value(); };
  const auto data = [](const ffi::AnyBuffer& buffer) {
    return buffer.element_count() ? buffer.untyped_data() : nullptr;
  };
  const Call call{
      engine,
      int(argument(3).element_count()),
      int(argument(4).dimensions()[0]),
      int(ffi::ByteWidth(result(1).element_type())),
      static_cast<const int32_t*>(data(argument(0))),
      static_cast<const uint32_t*>(data(argument(1))),
      static_cast<const Arguments*>(data(argument(2))),
      static_cast<const uint32_t*>(data(argument(3))),
      data(argument(4)),
      data(argument(5)),
      data(result(0)),
      data(result(1)),
      static_cast<int32_t*>(data(result(2))),
      static_cast<int16_t*>(data(result(3))),
      static_cast<float*>(data(result(4))),
      data(result(5)),
  };
  return {call, static_cast<char*>(data(result(6))), result(6).size_bytes()};
}

}  // namespace lifted
