// The kernels for the host. The build compiles this file once for each variant.
#include "program.h"

namespace lifted {
namespace {

size_t scratch_bytes(int engine, const int32_t* code, int num_copies) {
  Arena arena{};
  with_engine(engine, [&](auto kind) {
    using Engine = typename decltype(kind)::Engine;
    Reader reader{code, nullptr};
    const Block<typename Engine::Value> block(reader, num_copies, arena);
    Engine(reader, block.copies, arena);
  });
  return arena.used;
}

// On a grid, this runs the threads of one of its blocks, from the last to the first.
void run(const Call& call, int first_chain, char* scratch) {
  if constexpr (kGrid) {
    for (int thread = kThreadsInGridBlock - 1; thread >= 0; --thread) {
      run_thread(call, first_chain / kThreadsInGridBlock, thread, scratch);
    }
  } else {
    run_any_block(call, first_chain, {uintptr_t(scratch), 0, 0});
  }
}

}  // namespace

extern const Variant LIFTED_VARIANT{scratch_bytes, run};

}  // namespace lifted
