"""Breadth-first search of every state that a set of events can reach."""

from collections import deque


class Search:
    def __init__(self, start, events, apply, key=lambda state: state):
        """`apply(state, event)` gives the next state, or None if the event cannot happen."""
        self.states, self._key = {key(start): start}, key
        self._came_from, queue = {key(start): None}, deque([start])
        while queue:
            state = queue.popleft()
            for event in events:
                if (after := apply(state, event)) is not None and key(after) not in self.states:
                    self.states[key(after)], self._came_from[key(after)] = after, (state, event)
                    queue.append(after)

    def steps_to(self, state):
        steps = []
        while came_from := self._came_from[self._key(state)]:
            state, event = came_from
            steps.append(event)
        return steps[::-1]

    def counterexample(self, holds):
        """The shortest run of events that breaks the property, as text; empty if there is none."""
        broken = next((state for state in self.states.values() if not holds(state)), None)
        return "" if broken is None else "\n".join([*self.steps_to(broken), f"=> {broken}"])
