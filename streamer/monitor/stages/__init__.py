"""The stages that every bar goes through, in order."""

from streamer.monitor.stages.cleaning import CleaningStage
from streamer.monitor.stages.data_alerts import DataAlertsStage
from streamer.monitor.stages.detection import DetectionStage
from streamer.monitor.stages.horizons import HorizonsStage
from streamer.monitor.stages.model import ModelStage
from streamer.monitor.stages.outlook import OutlookStage
from streamer.monitor.stages.path import PathStage

STAGES = (CleaningStage, ModelStage, PathStage, OutlookStage, HorizonsStage, DetectionStage, DataAlertsStage)
