"""Every setting, read from `SPN_` environment variables. docs/operations.md explains them."""

import re
from pathlib import Path
from typing import Literal

from pydantic import Field, PositiveInt, SecretStr, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.core.limits import GIB, Limits

Role = Literal["full", "query"]

_ORIGIN = re.compile(r"[a-z][a-z0-9+.-]*://([a-z0-9._-]+|\[[0-9a-f:.]+\])(:[0-9]{1,5})?")
_DEFAULT_PORTS = {"http": ":80", "https": ":443"}


def parse_keys(text: str) -> dict[str, Role]:
    """`KEY`, `full:KEY` or `query:KEY`, separated by commas."""
    keys: dict[str, Role] = {}
    for entry in (part.strip() for part in text.split(",")) if text.strip() else ():
        role, _, key = entry.partition(":") if ":" in entry else ("full", "", entry)
        if role not in ("full", "query") or not key or not key.isascii() or len(key.split()) > 1 or key in keys:
            raise ValueError("each entry must be KEY, full:KEY or query:KEY, with a distinct ASCII key and no space")
        keys[key] = "full" if role == "full" else "query"
    return keys


def parse_origins(text: str) -> list[str]:
    """Origins or `*`, separated by commas. They are returned as a browser spells them."""
    origins = []
    for entry in filter(None, (part.strip() for part in text.split(","))):
        origin = entry.lower().removesuffix("/")
        if origin != "*" and not _ORIGIN.fullmatch(origin):
            raise ValueError(f"{entry!r} is no origin: write one as https://app.example.com, with any port and no path")
        origins.append(origin.removesuffix(_DEFAULT_PORTS.get(origin.partition(":")[0], "")))
    return origins


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix="SPN_", env_ignore_empty=True, hide_input_in_errors=True)

    data_dir: Path = Path("spn-data")
    database_url: SecretStr | None = None
    redis_url: SecretStr | None = None
    blob_url: SecretStr | None = None
    queue_name: str = "spn"

    api_keys: SecretStr = SecretStr("")
    allow_anonymous: bool = False
    allowed_hosts: str = ""
    cors_origins: str = ""
    drain_seconds: float = Field(25, ge=0, allow_inf_nan=False)
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"
    model_cache_bytes: PositiveInt = 2 * GIB

    lease_seconds: float = Field(20, ge=1)
    checkpoint_seconds: float = Field(10, gt=0)
    max_attempts: PositiveInt = 5
    orphan_seconds: float = Field(3600, gt=0)
    set_aside_seconds: float = Field(30 * 86_400, gt=0)

    @field_validator("api_keys")
    @classmethod
    def _check_keys(cls, keys: SecretStr) -> SecretStr:
        parse_keys(keys.get_secret_value())
        return keys

    @field_validator("cors_origins")
    @classmethod
    def _check_origins(cls, origins: str, others: ValidationInfo) -> str:
        keys = others.data.get("api_keys")  # absent if they are wrong themselves
        if "*" in parse_origins(origins) and keys is not None and not keys.get_secret_value().strip():
            raise ValueError("* without SPN_API_KEYS would let every web page in: set keys, or list the origins")
        return origins

    @property
    def origins(self) -> list[str]:
        return parse_origins(self.cors_origins)

    @property
    def keys(self) -> dict[str, Role]:
        return parse_keys(self.api_keys.get_secret_value())
