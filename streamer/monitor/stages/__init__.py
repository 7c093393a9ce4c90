"""The stages that every bar goes through, in order."""

from streamer.monitor.stages.cleaning import CleaningStage
from streamer.monitor.stages.data_alerts import DataAlertsStage
from streamer.monitor.stages.detection import DetectionStage
from streamer.monitor.stages.implied import ImpliedStage
from streamer.monitor.stages.model import ModelStage
from streamer.monitor.stages.news import NewsStage
from streamer.monitor.stages.outlook import OutlookStage
from streamer.monitor.stages.path import PathStage
from streamer.monitor.stages.returns import ReturnsStage
from streamer.monitor.stages.risk import RiskStage

STAGES = (
    CleaningStage,
    NewsStage,
    ModelStage,
    ImpliedStage,
    PathStage,
    OutlookStage,
    RiskStage,
    ReturnsStage,
    DetectionStage,
    DataAlertsStage,
)
