"""A fit's record of what compiled its model."""

from graywhale_spatial.engine.batches import refusals_of
from graywhale_spatial.engine.model import Model
from graywhale_spatial.inference.estimate import FitWarning


def attributes(model: Model) -> dict[str, str]:
    if refusals := refusals_of(model):
        return {"backend": "xla", "backend_reason": refusals[0].reason}
    return {"backend": "kernels"}


def warnings(model: Model) -> list[FitWarning]:
    """One note, if the fit was slower for want of a kernel."""
    reasons = [each.reason for each in refusals_of(model) if not each.is_by_choice]
    if not reasons:
        return []
    text = (
        f"The model ran on JAX's own compiler, XLA, and not as a kernel, because {reasons[0]}. "
        "Its results are the same, but take several times as long. "
        "The manual's page on performance lists what a kernel can hold."
    )
    return [FitWarning("no_kernel", text)]
