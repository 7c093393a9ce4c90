"""This stage follows a trial's detectors, which a back-test or a sweep runs beside the series' own."""

from filters.kernels.jit import entry
from filters.kernels.records import copy_record
from streamer.monitor.engine.series import Series
from streamer.monitor.engine.stage import Nothing, Setup, Stage
from streamer.monitor.engine.step import Finding, Shared, Step, ask


@entry
def end_trial(state: Nothing, blank: Finding, series: Shared, step: Step) -> None:
    if step.finding.reasons.count:
        ask(step, 1)
    copy_record(step.finding, blank)


class TrialStage(Stage[Nothing]):
    """This stage records each bar on which the trial would have alerted, and clears the finding for later detectors."""

    name = "end"
    kernel = staticmethod(end_trial)

    def configure(self, setup: Setup) -> None:
        self.constants = Finding()

    def assist(self, series: Series, step: Step) -> None:
        self.setup.trial.fired.append(step.position)
