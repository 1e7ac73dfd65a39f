"""A whole job in one call: train on a table, then ask about it."""

from typing import Any, Generic, TypedDict, Unpack, cast

from spn_client.asking import Options
from spn_client.cells import Row
from spn_client.errors import ServiceError, warn
from spn_client.files import rereadable
from spn_client.frames import Table
from spn_client.model import FillMethod, Flat, Keep, NotApplicable
from spn_client.records import Dataset
from spn_client.resources import AnyModel, Resources
from spn_client.transport import Json


class Fitting(TypedDict, total=False):
    """Arguments of `fit`."""

    columns: Options
    options: Options
    spn: Options
    training: Options
    tuning: Options
    progress: bool
    alias: str | None


# What a job trains with, unless the caller says otherwise.
TO_SYNTHESIZE: Json = {"options": {"dates": "model"}, "spn": {"missing": "modelled"}}
TO_EVALUATE: Json = {"training": {"validation_fraction": 0.2}}


def with_defaults(fitting: Any, defaults: Json) -> Any:
    return {**fitting, **{part: {**own, **(fitting.get(part) or {})} for part, own in defaults.items()}}


class BaseClient(Resources[AnyModel], Generic[AnyModel, Flat]):
    """Each job takes the arguments of `fit`, and leaves its dataset and model on the service, as `fit` does."""

    def fill(
        self,
        table: Table,
        method: FillMethod = "best",
        *,
        seed: int | None = None,
        mark: bool = False,
        not_applicable: NotApplicable | None = None,
        **fitting: Unpack[Fitting],
    ) -> Any:
        """The table with its gaps filled. `columns` declares types here; to fill only some, ask the model."""
        with rereadable(table) as source:
            model, options = self.fit(source, **fitting), fitting.get("options")
            return model.fill(source, method, seed=seed, options=options, mark=mark, not_applicable=not_applicable)

    def synthesize(
        self,
        table: Table | Dataset,
        n: int | None = None,
        given: Row | None = None,
        *,
        seed: int | None = None,
        **fitting: Unpack[Fitting],
    ) -> Flat:
        """Rows that can stand in for the table, from a model of its dates and gaps too."""
        defaults = {"spn": TO_SYNTHESIZE["spn"]} if isinstance(table, Dataset) else TO_SYNTHESIZE
        return cast(Flat, self.fit(table, **with_defaults(fitting, defaults)).synthesize(n, given, seed=seed))

    def odd(
        self,
        table: Table,
        top: int | None = None,
        *,
        keep: Keep | None = None,
        false_discovery_rate: float | None = None,
        **fitting: Unpack[Fitting],
    ) -> Flat:
        """The table's oddest rows, oddest first."""
        with rereadable(table) as source:
            model, options = self.fit(source, **fitting), fitting.get("options")
            return cast(
                Flat, model.odd(source, top, options=options, keep=keep, false_discovery_rate=false_discovery_rate)
            )

    def evaluate(self, table: Table | Dataset, **fitting: Unpack[Fitting]) -> Json:
        """How well a model of four fifths of the table does on the rest."""
        model = self.fit(table, **with_defaults(fitting, TO_EVALUATE))
        if (report := model.evaluation) is None:
            raise ServiceError("no_evaluation", f"Model {model.id} has no evaluation, since no rows were held out.")
        for caveat in report["warnings"]:
            warn(caveat["code"], caveat["detail"])
        return report
