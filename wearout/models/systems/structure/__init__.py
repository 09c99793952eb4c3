"""The structure function of a coherent system, and the system's reliability from its parts' at one time.

The structure function φ(x₁, …, xₙ) is 1 if the system works, where xᵢ is 1 if part i works. For independent parts
with survival probabilities Sᵢ, the system's is S = E[φ]. The modules, in reading order:

    tree                the structure as it was written, checked
    modules             its modular decomposition, into gates whose members are independent
    decision_diagram    the binary decision diagram of a module with shared parts or a network
    networks            a network's part in that: whether working parts join its two ends
    rules               S and Birnbaum's importance for one gate
    structure_function  the same for the whole tree of gates
    cut_sets            the minimal cut sets
"""
