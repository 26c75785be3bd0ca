"""The options of `ipm`. Nothing here loads NumPy."""

from typing import Annotated, Literal

from pydantic import Field

from sspar.solving.options import CommonOptions, Use

_IPM = Use("`ipm`, and `simplex` or `integer` where they call it", lambda solve: "ipm" in solve.methods)
_Count = Annotated[int, Field(ge=1)]


class IpmOptions(CommonOptions):
    schur: Annotated[Literal["partial", "backsolve"], _IPM] = Field(
        "partial", description="How `ipm` forms the Schur complement: by partial factorization, or column by column."
    )
    first_stage: Annotated[Literal["auto", "replicated", "distributed", "sparse"], _IPM] = Field(
        "auto",
        description="Whether `ipm` keeps the dense first-stage matrix whole on every rank, spreads it, or "
        "forms none and factors the whole system sparsely.",
    )
    screening: Annotated[Literal["auto"] | bool, _IPM] = Field(
        "auto",
        description="Whether `ipm` solves a working set of the linking columns, lines and rows, and prices the rest. "
        "`auto` does from 1,000 linking columns on.",
    )
    dense_block_size: Annotated[_Count | None, _IPM] = Field(
        None, description="Rows and columns of a distributed first stage that go to a rank at a time. Omitted: 64."
    )
    dense_buffer_size: Annotated[_Count | None, _IPM] = Field(
        None, le=2**27, description="Entries in one message of the first stage's assembly. Omitted: 2²¹."
    )
    dense_grid: Annotated[tuple[_Count, _Count] | None, _IPM] = Field(
        None,
        description="Rows and columns of the ranks that factor a distributed first stage. Others may idle.",
    )
    dense_reduce: Annotated[Literal["triangular", "full"] | None, _IPM] = Field(
        None,
        description="Whether a distributed first stage sums its triangle or full columns. Omitted: `triangular`.",
    )
