"""Pure JAX: array layouts, death models, weights, survival and the statistics. No pandas, no I/O."""
