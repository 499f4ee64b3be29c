"""Operations on arrays. All that is tuned to XLA or to a platform is here, so that no formula carries it."""
