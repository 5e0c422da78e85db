"""The model beside a rig: what it predicts, what it infers, and whether it still fits."""
