"""An environmental index: slope × the year's deviation, with SD noise × abs(slope)."""

from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from graywhale_spatial.components.distributions.normal import Normal
from graywhale_spatial.components.observation import Observation, Plot, Record, Resolve
from graywhale_spatial.declarations.base import Names, Number, Positive, Year
from graywhale_spatial.declarations.sources import SeriesTable
from graywhale_spatial.runtime.errors import InputError

if TYPE_CHECKING:
    from graywhale_spatial import History, Rows


class EnvironmentalIndex(Observation):
    """A yearly index of the environment's deviation: normal, with mean slope·deviation and SD noise·abs(slope).

    Examples
    --------
    >>> ice = [{"year": 2004, "value": 1.0}, {"year": 2005, "value": 2.0}, {"year": 2006, "value": 3.0}]
    >>> gw.EnvironmentalIndex(table=ice, environment="arctic", slope="beta", noise=0.3).standardisation()
    (2.0, 1.0)
    """

    columns: ClassVar = {"year": Year, "value": Number}
    unit: ClassVar = "index"
    plot: ClassVar = Plot(error_bars="linear", from_zero=False)
    vectorised: ClassVar = True
    not_inputs: ClassVar = Observation.not_inputs | {"standardise"}

    kind: Literal["environment"] = "environment"
    table: SeriesTable = Field(description="Year and value.")  # type: ignore[assignment]
    environment: Annotated[str, Names("environment")] = Field(description="The deviations that it tracks.")
    slope: Number = Field(description="β: the index's change for one unit of deviation.")
    noise: Positive = Field(description="The SD of the index's error, in units of deviation.")
    standardise: bool = Field(True, description="Shifts and scales the index to mean 0 and SD 1 over its years.")

    def predict(self: Any, population: "History", rows: "Rows") -> Normal:
        deviation = population.deviation(self.environment, rows.year)
        return Normal(self.slope * deviation, 0.0, additional_sd=self.noise * self.slope)

    def standardisation(self) -> tuple[float, float]:
        """The mean and SD that turn the table's values into the index."""
        values = [row["value"] for row in self.table.read().rows if row["year"] not in self.skip_years]
        if not self.standardise:
            return 0.0, 1.0
        if len(set(values)) < 2:
            raise InputError("an index that never changes cannot be standardised; check the table's value column")
        return float(np.mean(values)), float(np.std(values, ddof=1))

    def all_records(self, number: Resolve) -> list[Record]:
        mean, sd = self.standardisation()
        return [Record(row["year"], row["year"], (row["value"] - mean) / sd) for row in self.table.read().rows]
