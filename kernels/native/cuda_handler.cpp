// XLA's entry on an NVIDIA GPU: one launch a call, on XLA's stream.
#include <cuda_runtime_api.h>

#include "buffers.h"

namespace lifted {

cudaError_t launch(const Call& call, char* scratch, cudaStream_t stream);

namespace {

ffi::Error run(cudaStream_t stream, int32_t engine, int32_t, ffi::RemainingArgs arguments,
               ffi::RemainingRets results) {
  const Buffers buffers = buffers_of(engine, arguments, results);
  const cudaError_t error = launch(buffers.call, buffers.scratch, stream);
  if (error != cudaSuccess) return ffi::Error::Internal(cudaGetErrorString(error));
  return ffi::Error::Success();
}

XLA_FFI_DEFINE_HANDLER(handler, run,
                       ffi::Ffi::Bind()
                           .Ctx<ffi::PlatformStream<cudaStream_t>>()
                           .Attr<int32_t>("engine")
                           .Attr<int32_t>("variant")
                           .RemainingArgs()
                           .RemainingRets());

}  // namespace

EXPORTED XLA_FFI_Error* lifted_jax_run(XLA_FFI_CallFrame* frame) { return handler(frame); }

EXPORTED int lifted_jax_version() { return kVersion; }

}  // namespace lifted
