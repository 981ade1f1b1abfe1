"""Small dense matrix routines. At these sizes plain loops beat a call to LAPACK, and never raise."""

import math

import numpy as np

from mixzoo.custom_samplers.compiling import kernel, summing
from mixzoo.custom_samplers.records import Matrix, Vector

# In multiplications: BLAS repays its call from here on, and above the second it would start threads of its own.
_BLAS_FROM, _BLAS_AT_ONCE = 600, 2**18


@summing
def cholesky_into(matrix: Matrix, lower: Matrix) -> float:
    """Write the lower factor (in place if wished) and return half the log-determinant.

    A pivot lost to rounding is floored at its rounding error, so one wild row cannot end a chain.
    """
    d = matrix.shape[0]
    half_log_det = 0.0
    for row in range(d):
        own = lower[row]
        for column in range(row + 1):
            value, other = matrix[row, column], lower[column]
            for inner in range(column):
                value -= own[inner] * other[inner]
            if column < row:
                lower[row, column] = value / lower[column, column]
            else:
                lower[row, row] = math.sqrt(max(value, 1e-15 * abs(matrix[row, row]), 1e-280))
        half_log_det += math.log(lower[row, row])
        for column in range(row + 1, d):
            lower[row, column] = 0.0
    return half_log_det


@kernel
def cholesky(matrix: Matrix) -> Matrix:
    lower = np.empty(matrix.shape)
    cholesky_into(matrix, lower)
    return lower


@kernel
def invert_lower_into(lower: Matrix, inverse: Matrix) -> None:
    d = lower.shape[0]
    for row in range(d):
        for column in range(d):
            inverse[row, column] = 1.0 if column == row else 0.0
        for inner in range(row):
            weight = lower[row, inner]
            for column in range(inner + 1):
                inverse[row, column] -= weight * inverse[inner, column]
        reciprocal = 1.0 / lower[row, row]
        for column in range(row + 1):
            inverse[row, column] *= reciprocal


@kernel
def invert_lower(lower: Matrix) -> Matrix:
    inverse = np.empty(lower.shape)
    invert_lower_into(lower, inverse)
    return inverse


@kernel
def transpose(matrix: Matrix) -> Matrix:
    result = np.empty((matrix.shape[1], matrix.shape[0]))
    for row in range(result.shape[0]):
        for column in range(result.shape[1]):
            result[row, column] = matrix[column, row]
    return result


@kernel
def multiply(left: Matrix, right: Matrix) -> Matrix:
    result = np.zeros((left.shape[0], right.shape[1]))
    if left.shape[0] * right.size >= _BLAS_FROM and right.size <= _BLAS_AT_ONCE // 4:
        step = _BLAS_AT_ONCE // right.size
        for first in range(0, left.shape[0], step):
            rows = np.ascontiguousarray(left[first : first + step])
            np.dot(rows, np.ascontiguousarray(right), result[first : first + step])
        return result
    for row in range(left.shape[0]):
        for inner in range(left.shape[1]):
            weight = left[row, inner]
            if weight != 0.0:  # halves the work for triangular factors
                for column in range(right.shape[1]):
                    result[row, column] += weight * right[inner, column]
    return result


@kernel
def outer_square(matrix: Matrix) -> Matrix:
    """matrix @ matrix.T"""
    return multiply(matrix, transpose(matrix))


@kernel
def inner_square(matrix: Matrix) -> Matrix:
    """matrix.T @ matrix"""
    return multiply(transpose(matrix), matrix)


@kernel
def congruence(transform: Matrix, symmetric: Matrix) -> Matrix:
    """transform @ symmetric @ transform.T"""
    return multiply(transform, transpose(multiply(transform, symmetric)))


@summing
def apply(matrix: Matrix, vector: Vector) -> Vector:
    result = np.zeros(matrix.shape[0])
    for row in range(matrix.shape[0]):
        value = 0.0
        for column in range(vector.size):
            value += matrix[row, column] * vector[column]
        result[row] = value
    return result


@kernel
def combine(a: float, left: Matrix, b: float, right: Matrix, out: Matrix) -> None:
    """out = a * left + b * right; `out` may be either input."""
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            out[row, column] = a * left[row, column] + b * right[row, column]


@kernel
def assign(source: Matrix, target: Matrix) -> None:
    combine(1.0, source, 0.0, source, target)


@kernel
def add_outer(weight: float, left: Vector, right: Vector, out: Matrix) -> None:
    for row in range(left.size):
        for column in range(right.size):
            out[row, column] += weight * left[row] * right[column]


@kernel
def add_scaled(weight: float, source: Vector, out: Vector) -> None:
    for i in range(source.size):
        out[i] += weight * source[i]


@kernel
def scale_by(factor: float, values: Vector) -> None:
    for i in range(values.size):
        values[i] *= factor


@summing
def four_dots(left: Vector, a: Vector, b: Vector, c: Vector, e: Vector) -> tuple[float, float, float, float]:
    with_a = with_b = with_c = with_e = 0.0
    for i in range(left.size):
        with_a += left[i] * a[i]
        with_b += left[i] * b[i]
        with_c += left[i] * c[i]
        with_e += left[i] * e[i]
    return with_a, with_b, with_c, with_e


@kernel
def turn_columns(matrix: Matrix, a: int, b: int, cosine: float, sine: float) -> None:
    for row in matrix:
        row[a], row[b] = cosine * row[a] + sine * row[b], cosine * row[b] - sine * row[a]


@kernel
def difference(left: Vector, right: Vector) -> Vector:
    result = left.copy()
    add_scaled(-1.0, right, result)
    return result


@kernel
def whitened_trace(whiten: Matrix, scatter: Matrix) -> float:
    """tr(inv(Sigma) @ scatter), given the inverse of Sigma's lower factor."""
    product = multiply(whiten, scatter)
    result = 0.0
    for row in range(whiten.shape[0]):
        for column in range(row + 1):
            result += product[row, column] * whiten[row, column]
    return result
