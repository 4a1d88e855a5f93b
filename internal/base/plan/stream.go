package plan

import (
	"iter"
	"slices"
)

// Stream gives a plan one place at a time, so that the plan need not fit in memory. It can be read more than once.
// visit must not change what it is given. Its error ends the reading.
type Stream func(visit func(Plan) error) error

// Stream returns the plan as a stream, which fails only if its reader does.
func (p *Plan) Stream() Stream {
	return func(visit func(Plan) error) error {
		for here := range p.ByPlace() {
			if err := visit(here); err != nil {
				return err
			}
		}
		return nil
	}
}

// ByPlace yields the part of the plan that is in each place, in order.
func (p *Plan) ByPlace() iter.Seq[Plan] {
	return func(yield func(Plan) bool) {
		rest := Plan{inOrder(p.Changes), inOrder(p.Findings), inOrder(p.Subjects)}
		for !rest.IsEmpty() {
			var here Plan
			place := rest.FirstPlace()
			here.Changes, rest.Changes = cutPlace(rest.Changes, place)
			here.Findings, rest.Findings = cutPlace(rest.Findings, place)
			here.Subjects, rest.Subjects = cutPlace(rest.Subjects, place)
			if !yield(here) {
				return
			}
		}
	}
}

// inOrder copies a list only if it has to be sorted.
func inOrder[T placed](list []T) []T {
	if slices.IsSortedFunc(list, byPlace) {
		return list
	}
	return slices.SortedStableFunc(slices.Values(list), byPlace)
}

// cutPlace splits a sorted list after the items at its start that are in a place.
func cutPlace[T placed](list []T, place Place) (here, rest []T) {
	n := 0
	for n < len(list) && list[n].place() == place {
		n++
	}
	return list[:n:n], list[n:]
}

// FirstPlace returns the first place of a sorted plan, or the zero Place if the plan is empty.
func (p *Plan) FirstPlace() Place {
	places := slices.Concat(firstPlace(p.Changes), firstPlace(p.Findings), firstPlace(p.Subjects))
	if len(places) == 0 {
		return Place{}
	}
	return slices.MinFunc(places, byPlace)
}

func firstPlace[T placed](list []T) []Place {
	if len(list) == 0 {
		return nil
	}
	return []Place{list[0].place()}
}

// Concat returns one stream after the other.
func Concat(streams ...Stream) Stream {
	return func(visit func(Plan) error) error {
		for _, s := range streams {
			if err := s(visit); err != nil {
				return err
			}
		}
		return nil
	}
}

// Map returns the stream with what edit makes of each place. It leaves out a place of which nothing remains.
func (s Stream) Map(edit func(Plan) Plan) Stream {
	return func(visit func(Plan) error) error {
		return s(func(here Plan) error {
			here = edit(here)
			if here.IsEmpty() {
				return nil
			}
			return visit(here)
		})
	}
}

// Where returns the part of the stream that is in the places to keep.
func (s Stream) Where(keep func(Place) bool) Stream {
	return s.Map(func(here Plan) Plan {
		if !keep(here.FirstPlace()) {
			return Plan{}
		}
		return here
	})
}

// With returns the stream with more findings. If the stream is in order, so is the result.
func (s Stream) With(findings []Finding) Stream {
	return func(visit func(Plan) error) error {
		rest := inOrder(findings)
		err := s(func(here Plan) error {
			place, n := here.FirstPlace(), 0
			for n < len(rest) && byPlace(rest[n].Place, place) < 0 {
				n++
			}
			earlier := Plan{Findings: rest[:n]}
			rest = rest[n:]
			if err := earlier.Stream()(visit); err != nil {
				return err
			}
			return visit(here)
		})
		if err != nil {
			return err
		}
		return (&Plan{Findings: rest}).Stream()(visit)
	}
}

// Collect reads the whole stream into memory, in order.
func (s Stream) Collect() (whole Plan, err error) {
	err = s(func(here Plan) error {
		whole.Add(here)
		return nil
	})
	whole.Sort()
	return whole, err
}
