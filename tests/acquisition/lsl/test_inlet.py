import threading

from acquisition.lsl import inlet, pylsl


def test_a_resolver_that_is_being_destroyed_is_not_handed_to_another_inlet(monkeypatch):
    # liblsl's destructor lets other threads run, and one that uses the resolver then crashes.
    dying, given = [], []

    class Resolver(pylsl.ContinuousResolver):
        def __del__(self):
            if not dying:
                dying.append(id(self))
                other = threading.Thread(target=lambda: given.append(inlet._Lookout.shared()))
                other.start()
                other.join()
            super().__del__()

    monkeypatch.setattr(pylsl, "ContinuousResolver", Resolver)
    monkeypatch.setattr(inlet._Lookout, "_running", type(inlet._Lookout._running)())
    first, second = inlet._Lookout.shared(), inlet._Lookout.shared()
    assert first is second
    del first, second
    assert id(given[0].resolver) != dying[0]
