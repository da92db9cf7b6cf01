"""The exam behind `simrun assess`: estimators on measured logs, with wrong starts and faulty sensors."""
