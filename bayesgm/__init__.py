"""Statistical MOSFET characterization with the modified ACM g_m-I model.

``__init__.pyi`` lists the public names, for editors and for the loader. Each loads at its first use, so that
importing the package is instant.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
