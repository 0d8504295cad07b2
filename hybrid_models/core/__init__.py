"""What all three packages share and users never see. Import from its modules by name.

Numbers and arguments: ``arrays``, ``checks``. CasADi graphs: ``expressions``, ``relations``,
``intervals``, and ``kernels`` to evaluate them. Motion: ``polynomials``, ``integrators``. The
outside world: ``disk``, ``figures``.
"""
