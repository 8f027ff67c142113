"""Any mix of terms as a mixed-integer programme under the true one, refined where it matters."""
