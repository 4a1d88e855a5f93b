package people

import (
	"context"
	"fmt"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
)

// wasMember is the value of a memberPin that is set. It is no account's id.
const wasMember int64 = -2

func (d Directory) memberPin(who plan.Account) string {
	return fmt.Sprintf("member:%d/%d", d.Target.Org.ID, who.ID)
}

// NoteMember remembers, for all controls, whether someone with access had it as a member of the org or from outside.
func (d Directory) NoteMember(ctx context.Context, who plan.Account, isMember bool) error {
	was, err := d.WasMember(ctx, who)
	switch {
	case err != nil || was == isMember:
		return err
	case isMember:
		return d.Clients.Pins.Set(ctx, d.memberPin(who), wasMember)
	}
	return d.Clients.Pins.Set(ctx, d.memberPin(who), control.Unpinned)
}

// WasMember returns what [Directory.NoteMember] was last told.
func (d Directory) WasMember(ctx context.Context, who plan.Account) (bool, error) {
	noted, err := d.Clients.Pins.Get(ctx, d.memberPin(who))
	return noted == wasMember, err
}
