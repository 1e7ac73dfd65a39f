"""The service's limits. Each is the setting of the same name: `max_rows` is `SPN_MAX_ROWS`."""

from pydantic import BaseModel, PositiveInt

from app.core.errors import Invalid, SpnError

GIB = 2**30


class Limits(BaseModel):
    max_upload_bytes: PositiveInt = 2 * GIB
    max_decompressed_bytes: PositiveInt = 4 * GIB
    max_json_bytes: PositiveInt = 64 * 2**20
    max_json_depth: PositiveInt = 32
    max_rows: PositiveInt = 10_000_000
    max_columns: PositiveInt = 2_000
    max_cells: PositiveInt = 250_000_000
    max_categories: PositiveInt = 5_000
    max_nodes: PositiveInt = 2_000_000
    max_draws: PositiveInt = 10_000
    max_job_bytes: PositiveInt = 8 * GIB
    max_query_rows: PositiveInt = 1_000_000
    max_query_work: PositiveInt = 200_000_000_000
    max_batched_work: PositiveInt = 10_000_000_000_000
    max_queued_jobs: PositiveInt = 1_000

    @property
    def of_batched_work(self) -> str:
        """The limit on all the batches of one query. Whoever sets `max_query_work` alone means it for those too."""
        given = self.model_fields_set
        return "max_query_work" if "max_query_work" in given and "max_batched_work" not in given else "max_batched_work"

    def check(self, limit: str, amount: float, what: str, advice: str = "", error: type[SpnError] = Invalid) -> None:
        """Refuse `amount` of `what` (such as "rows in the table") if it is past the named limit."""
        allowed = getattr(self, limit)
        if amount > allowed:
            shown = f"{int(amount):,}" if amount < 10**18 else "more than 10^18"
            detail = f"Too many {what}: {shown}, and the limit SPN_{limit.upper()} is {allowed:,}. {advice}"
            raise error("limit_exceeded", detail.strip())
