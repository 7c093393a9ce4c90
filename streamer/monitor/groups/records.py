from streamer.schema.records import GroupRow

__all__ = ["GroupRow"]
