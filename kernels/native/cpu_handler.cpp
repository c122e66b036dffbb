// XLA's entry on a CPU: choose a variant, and share the blocks among XLA's threads.
#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>

#include "buffers.h"

namespace lifted {

extern const Variant portable, simulated_grid, avx2, avx512;

namespace {

// The numbers are those of `VARIANTS` in lifted_kernels/libraries.py. Null if it cannot run here.
const Variant* variant_of(int number) {
#if defined(LIFTED_X86)
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
  const bool has_avx512 = has_avx2 && __builtin_cpu_supports("avx512f") &&
                          __builtin_cpu_supports("avx512bw") &&
                          __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
  if (number == 0 && has_avx512) return &avx512;
  if (number == 1 && has_avx2) return &avx2;
#endif
  return number == 2 ? &portable : number == 3 ? &simulated_grid : nullptr;
}

// The caller works too and waits only for pieces in progress, so a busy pool cannot stall it.
class Pieces {
 public:
  Pieces(const Variant& variant, const Call& call, int num_workers)
      : variant_(variant),
        call_(call),
        // Neighbouring blocks share cache lines, so a piece has several.
        size_(kChainsInBlock * std::max(1, call.num_chains / kChainsInBlock / (8 * num_workers))),
        count_((call.num_chains + size_ - 1) / size_),
        unfinished_(count_) {}

  void work(char* scratch) {
    for (int piece; (piece = next_++) < count_;) {
      const int end = std::min<int64_t>(call_.num_chains, int64_t{piece + 1} * size_);
      for (int first = piece * size_; first < end; first += kChainsInBlock) {
        variant_.run(call_, first, scratch);
      }
      const std::lock_guard lock(mutex_);
      if (--unfinished_ == 0) finished_.notify_one();
    }
  }

  void wait() {
    std::unique_lock lock(mutex_);
    finished_.wait(lock, [this] { return unfinished_ == 0; });
  }

 private:
  const Variant& variant_;
  const Call call_;
  const int size_, count_;
  int unfinished_;
  std::atomic<int> next_{0};
  std::mutex mutex_;
  std::condition_variable finished_;
};

ffi::Error run(ffi::ThreadPool pool, int32_t engine, int32_t number, ffi::RemainingArgs arguments,
               ffi::RemainingRets results) {
  const Variant* variant = variant_of(number);
  if (!variant)
    return ffi::Error::InvalidArgument("this processor lacks the kernel's instructions");
  const auto [call, scratch, available] = buffers_of(engine, arguments, results);
  const size_t each = variant->scratch_bytes(engine, call.code, call.num_copies);
  const bool is_grid = variant == &simulated_grid;
  if (available < each * (is_grid ? call.num_chains : 1)) {
    return ffi::Error::InvalidArgument("the kernel has too little scratch memory");
  }
  if (is_grid) {
    for (int first = 0; first < call.num_chains; first += kThreadsInGridBlock) {
      variant->run(call, first, scratch);
    }
    return ffi::Error::Success();
  }
  const int num_workers = std::clamp<int64_t>(pool.num_threads(), 1, available / each);
  const auto pieces = std::make_shared<Pieces>(*variant, call, num_workers);
  for (int worker = 1; worker < num_workers; ++worker) {
    pool.Schedule([pieces, own = scratch + worker * each] { pieces->work(own); });
  }
  pieces->work(scratch);
  pieces->wait();
  return ffi::Error::Success();
}

XLA_FFI_DEFINE_HANDLER(handler, run,
                       ffi::Ffi::Bind()
                           .Ctx<ffi::ThreadPool>()
                           .Attr<int32_t>("engine")
                           .Attr<int32_t>("variant")
                           .RemainingArgs()
                           .RemainingRets());

}  // namespace

EXPORTED XLA_FFI_Error* lifted_jax_run(XLA_FFI_CallFrame* frame) { return handler(frame); }

EXPORTED int lifted_jax_version() { return kVersion; }

EXPORTED int lifted_jax_can_run(int variant) { return variant_of(variant) != nullptr; }

// For a block, which on a grid is one chain.
EXPORTED size_t lifted_jax_scratch_bytes(int variant, int engine, const int32_t* code,
                                         int num_copies) {
  return variant_of(variant)->scratch_bytes(engine, code, num_copies);
}

}  // namespace lifted
