package waiver

import (
	"context"
	"errors"
	"slices"

	"github.com/plumbline-app/plumbline/internal/store"
)

// FollowPolicy makes the org's declared waivers equal to those that the policy's exceptions ask for.
func (s *Service) FollowPolicy(ctx context.Context, tx *store.Tx, org int64, wanted []store.Exception) error {
	ed := s.Edit(tx, org, store.Person{Login: "the policy"}, store.Issue{})
	_, err := ed.closeAll(ctx, "ended", func(old store.Exception) bool {
		return old.Declared != "" && !slices.ContainsFunc(wanted, func(x store.Exception) bool { return x.Declared == old.Declared })
	})
	if err != nil {
		return err
	}
	open, err := tx.OpenExceptions(ctx, org)
	if err != nil {
		return err
	}
	for _, x := range wanted {
		event := "changed"
		switch i := slices.IndexFunc(open, func(old store.Exception) bool { return old.Declared == x.Declared }); {
		case i < 0:
			x.ID, event = 0, "started"
		case isSame(open[i], x):
			continue
		case x.EndsSoon && !open[i].EndsSoon:
			event = "ends within a week"
		}
		if x, err = ed.put(ctx, x, event); err != nil {
			return err
		}
		if err := errors.Join(ed.setTimer(ctx, x), ed.Recheck(ctx, x)); err != nil {
			return err
		}
	}
	return nil
}

// IsFollowed reports whether [Service.FollowPolicy] would change nothing.
func IsFollowed(open, wanted []store.Exception) bool {
	declared := slices.DeleteFunc(slices.Clone(open), func(x store.Exception) bool { return x.Declared == "" })
	return len(declared) == len(wanted) && !slices.ContainsFunc(wanted, func(x store.Exception) bool {
		return !slices.ContainsFunc(declared, func(old store.Exception) bool { return isSame(old, x) })
	})
}

// isSame compares the parts of a declared waiver that can change while it is open.
func isSame(a, b store.Exception) bool {
	return a.ID == b.ID && a.Control == b.Control && a.Reason == b.Reason && a.End.Equal(b.End) && a.EndsSoon == b.EndsSoon
}
