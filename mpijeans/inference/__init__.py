"""The likelihood, the penalties, and the samplers that turn them into posteriors and evidences."""
