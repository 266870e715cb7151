from ._claims.check import check as check
