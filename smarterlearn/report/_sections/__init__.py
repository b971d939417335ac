"""From a study's results to the blocks of a document. Nothing here fits a model."""
