"""The default engine, which compiles a step with LLVM."""
