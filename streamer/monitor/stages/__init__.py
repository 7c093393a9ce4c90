"""The stages that every bar goes through, in order."""

from streamer.monitor.stages.cleaning import CleaningStage
from streamer.monitor.stages.data_alerts import DataAlertsStage
from streamer.monitor.stages.detection import DetectionStage
from streamer.monitor.stages.model import ModelStage

STAGES = (CleaningStage, ModelStage, DetectionStage, DataAlertsStage)
