"""scikit-learn's base classes, with stand-ins for a type checker.

scikit-learn ships no types, and a checker allows any attribute on a subclass of an unknown class.
With these stand-ins it refuses a misspelt one. At run time the names are scikit-learn's own.
"""

from typing import TYPE_CHECKING, Any, Self

from smarterlearn._types import OutcomeLike, TableLike

__all__ = ["BaseEstimator", "MetaEstimatorMixin", "RegressorMixin", "TransformerMixin"]

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from sklearn.utils import Tags
    from sklearn.utils.metadata_routing import MetadataRequest

    class BaseEstimator:
        n_features_in_: int
        feature_names_in_: NDArray[Any]

        def get_params(self, deep: bool = True) -> dict[str, Any]: ...
        def set_params(self, **params: Any) -> Self: ...
        def get_metadata_routing(self) -> MetadataRequest: ...
        def set_fit_request(self, **requests: bool | str | None) -> Self: ...
        def set_predict_request(self, **requests: bool | str | None) -> Self: ...
        def set_score_request(self, **requests: bool | str | None) -> Self: ...
        def __sklearn_tags__(self) -> Tags: ...
        def __sklearn_clone__(self) -> Self: ...

    class MetaEstimatorMixin: ...

    class RegressorMixin: ...

    class TransformerMixin:
        def __init_subclass__(cls, auto_wrap_output_keys: tuple[str, ...] | None = ...) -> None: ...
        def fit_transform(self, X: TableLike, y: OutcomeLike | None = None) -> Any: ...

else:
    from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, TransformerMixin
