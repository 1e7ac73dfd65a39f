"""The base of an encoding's parts, which are stored in a model's header. Their fields' names are part of the format."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Number = Annotated[float, Field(ge=-1e120, le=1e120)]
Positive = Annotated[float, Field(ge=1e-140, le=1e120)]


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
