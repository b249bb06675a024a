"""`Result`: a run's record, which can also save and show itself."""

from typing import Any

from qrse.files import PathLike, document, save_document
from qrse.results.record import RunRecord
from qrse.results.storage import content_of, record_from
from qrse.results.summaries import as_html, as_text, summary


class Result(RunRecord):
    """What `adapt` returns. Energies are in hartree; what is too costly classically is None."""

    def to_json(self) -> str:
        return document("result", content_of(self))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        save_document(path, self.to_json(), overwrite)

    def __repr__(self) -> str:
        return (
            f"<Result {self.problem.name}: {self.energy:.9f} Ha, {len(self.state.point.ansatz)} "
            f"operators, {self.cost.total:,} strings, {self.stop_reason}>"
        )

    def __str__(self) -> str:
        return as_text(summary(self))

    def _repr_html_(self) -> str:
        return as_html(summary(self))


def result_from(content: dict[str, Any]) -> Result:
    return Result(**vars(record_from(content)))
