package people_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
	"github.com/plumbline-app/plumbline/policy"
)

func setUp(t *testing.T) (*simulator.Sim, *simulator.Org, people.Directory) {
	t.Parallel()
	sim := simtest.Start(t, simulator.Options{})
	org := sim.AddOrg("acme", simulator.Enterprise).Install()
	client := github.NewTokenClient(org.InstallationToken(), github.Options{Host: github.Host{Web: sim.URL, API: sim.APIURL}})
	return sim, org, people.Directory{
		Clients: &control.Clients{GitHub: client, Pins: controltest.Pins{}},
		Target:  control.Target{Org: control.Org{ID: org.ID, Login: "acme"}, Policy: &policy.Org{Name: "acme"}},
	}
}

// expecting returns a check of a lookup's id, and of a part of its finding, if it should have one.
func expecting(t *testing.T, id int64, says string) func(people.Found, error) {
	return func(found people.Found, err error) {
		t.Helper()
		isSilent := len(found.Findings) == 0
		if err != nil || found.ID != id || isSilent != (says == "") || !isSilent && !strings.Contains(found.Findings[0].Message, says) {
			t.Errorf("found %+v (%v), want the id %d and %q", found, err, id, says)
		}
	}
}

func TestALoginIsFollowedByID(t *testing.T) {
	sim, _, d := setUp(t)
	ctx, dana := t.Context(), plan.Account{ID: sim.AddUser("dana"), Name: "dana"}
	var known people.Known
	known.Add(dana)
	sim.ResetRequests()
	expecting(t, dana.ID, "")(d.User(ctx, "dana", known))
	if requests := sim.Requests(); len(requests) > 0 {
		t.Errorf("a listed user cost %v", requests)
	}
	expecting(t, 0, "The user nobody does not exist")(d.User(ctx, "nobody", known))
	expecting(t, 0, "The user acme does not exist")(d.User(ctx, "acme", known))

	sim.RenameUser("dana", "dana-b")
	stranger := sim.AddUser("dana")
	expecting(t, dana.ID, "renamed to dana-b")(d.User(ctx, "dana", people.Known{}))
	if login, err := d.CurrentLogin(ctx, dana); login != "dana-b" {
		t.Errorf("a write would go to %q (%v)", login, err)
	}
	_ = d.Clients.Pins.Set(ctx, "user:dana", control.Unpinned)
	expecting(t, stranger, "")(d.User(ctx, "dana", people.Known{}))
}

func TestATeamIsReplacedOnlyIfItWasNeverRenamed(t *testing.T) {
	_, org, d := setUp(t)
	ctx, none := t.Context(), people.Known{}
	expecting(t, org.AddTeam("ops"), "")(d.Team(ctx, "ops", none))
	org.DeleteTeam("ops")
	second := org.AddTeam("ops")
	expecting(t, second, "")(d.Team(ctx, "ops", none))

	org.RenameTeam("ops", "sre")
	org.AddTeam("ops")
	expecting(t, second, "renamed to sre")(d.Team(ctx, "ops", none))
	org.DeleteTeam("sre")
	expecting(t, 0, "plumbline unpin team:acme/ops")(d.Team(ctx, "ops", none))
	if slug, err := d.CurrentSlug(ctx, plan.Account{ID: second, Name: "ops"}); !control.IsLasting(err) {
		t.Errorf("a write would go to %q (%v)", slug, err)
	}
}

func TestAnInvitationIsSentNoMoreThanWeekly(t *testing.T) {
	dana, sent := plan.Account{ID: 7, Name: "dana"}, time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	invitations := people.Invitations(nil).Sent(dana.ID, sent).Sent(dana.ID, sent.AddDate(0, 0, -5))
	for _, c := range []struct {
		days            int
		accepted, waits bool
	}{{0, false, true}, {6, false, true}, {7, false, false}, {1, true, false}} {
		now := sent.AddDate(0, 0, c.days)
		if _, waits := invitations.Awaiting(now, func(int64) bool { return c.accepted }).TooSoon(dana, now); waits != c.waits {
			t.Errorf("%+v: waits is %v", c, waits)
		}
	}
}

func TestOtherFailuresOfAnInvitationPassThrough(t *testing.T) {
	for _, err := range []error{nil, &github.Error{Status: 500, Message: "limit"}, &github.Error{Status: 422, Message: "invalid"}} {
		if got := people.ExplainRefusal(err, plan.Account{}); !errors.Is(got, err) {
			t.Errorf("%v became %v", err, got)
		}
	}
}

func TestAMembershipIsReadUnderTheLoginOfToday(t *testing.T) {
	sim, org, d := setUp(t)
	dana := plan.Account{ID: sim.AddUser("dana"), Name: "dana"}
	org.InviteMember("dana")
	sim.RenameUser("dana", "dana-b")
	org.AddOwner("dana")
	want := people.Membership{Account: plan.Account{ID: dana.ID, Name: "dana-b"}, Role: people.Member, Invited: true}
	if got, err := d.CurrentMembership(t.Context(), dana); got != want {
		t.Errorf("got %+v (%v), want %+v", got, err, want)
	}
}

func TestTeamsComeWithTheirOwnMembers(t *testing.T) {
	_, org, d := setUp(t)
	var crowd []string
	for i := range 101 {
		crowd = append(crowd, fmt.Sprint("user-", i))
	}
	org.AddTeam("everyone", crowd...)
	org.AddChildTeam("everyone", "ops", "dana")
	teams, err := d.AllTeams(t.Context())
	if err != nil || len(teams) != 2 || teams[0].Members != nil || len(teams[1].Members) != 1 ||
		teams[1].Parent != teams[0].Account {
		t.Fatalf("teams %+v (%v)", teams, err)
	}
	if members, err := d.MembersOf(t.Context(), teams[0]); len(members) != len(crowd) {
		t.Errorf("%d members (%v), want %d", len(members), err, len(crowd))
	}
}
