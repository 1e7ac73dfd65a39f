"""Every setting, read from `SPN_` environment variables. docs/operations.md explains them."""

from pathlib import Path
from typing import Literal

from pydantic import Field, PositiveInt, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.core.limits import GIB, Limits

Role = Literal["full", "query"]


def parse_keys(text: str) -> dict[str, Role]:
    """`KEY`, `full:KEY` or `query:KEY`, separated by commas."""
    keys: dict[str, Role] = {}
    for entry in (part.strip() for part in text.split(",")) if text.strip() else ():
        role, _, key = entry.partition(":") if ":" in entry else ("full", "", entry)
        if role not in ("full", "query") or not key or not key.isascii() or len(key.split()) > 1 or key in keys:
            raise ValueError("each entry must be KEY, full:KEY or query:KEY, with a distinct ASCII key and no space")
        keys[key] = "full" if role == "full" else "query"
    return keys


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

    @property
    def keys(self) -> dict[str, Role]:
        return parse_keys(self.api_keys.get_secret_value())
