"""The false alarms and the detections of periods, flares and lasting changes."""
