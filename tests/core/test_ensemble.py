"""The kernel of the default detector is vector code on the processors that users have."""

import re

import llvmlite.binding as llvm
import pytest

from bp_dask.core import compiler
from bp_dask.core.ensemble import judge

# A triple, a processor, and its fused multiply-add on a full register of float32.
TARGETS = {
    "AVX2": ("x86_64-unknown-linux-gnu", "haswell", r"vfmadd\d+ps\s.*%ymm"),
    "AVX-512": ("x86_64-unknown-linux-gnu", "skylake-avx512", r"vfmadd\d+ps\s.*%zmm"),
    "NEON": ("aarch64-unknown-linux-gnu", "neoverse-n1", r"fmla\s+v\d+\.4s"),
}
SCALAR_FLOAT32 = (
    r"\bv(?:fn?m(?:add|sub)\d+|add|sub|mul|div|sqrt)ss\b|\bf(?:madd|add|sub|mul|div|sqrt)\s+s\d"
)


@pytest.fixture(scope="module")
def kernel():
    """Its LLVM code, which numba does not keep for a function from the cache."""
    function = compiler._compile(judge._dispatcher.py_func, no_cpython_wrapper=True)
    function.compile(judge._arguments)
    code = function.inspect_llvm(function.signatures[0])
    # numba's reference counting has been turned into this processor's own atomic operations.
    return re.sub(r"(?ms)^define [^\n]*@NRT_decref.*?^}", "declare void @NRT_decref(ptr)", code)


@pytest.mark.parametrize("name", TARGETS)
def test_all_arithmetic_on_float32_is_done_in_vectors(kernel, name):
    triple, processor, fused = TARGETS[name]
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple(triple).create_target_machine(processor)
    except RuntimeError:
        pytest.skip(f"this llvmlite cannot compile for {triple}")
    module = llvm.parse_assembly(kernel)
    module.triple, module.data_layout = triple, str(machine.target_data)
    assembly = machine.emit_assembly(module)
    assert len(re.findall(fused, assembly)) > 30
    assert not re.findall(SCALAR_FLOAT32, assembly)
    assert not re.search(r"\b(?:exp2?|log|asinh|sqrt|fma)f?\b", assembly), "a call to libm"
