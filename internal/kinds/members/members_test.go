package members

import (
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func enforcing(keys string) string { return "members: {mode: enforce, " + keys + "}" }

// newBench has an org that octocat owns, with the member dana. nina is a user outside it.
func newBench(t *testing.T, keys string) *controltest.Bench {
	t.Parallel()
	b := controltest.New(t, Driver(), controltest.Policy(t, enforcing(keys)))
	b.Input.InForce = true
	b.Org.AddMember("dana")
	b.Sim.AddUser("nina")
	return b
}

func wantMembership(t *testing.T, b *controltest.Bench, login, want string) {
	t.Helper()
	if got := b.Org.Membership(login); got != want {
		t.Errorf("%s is %q, want %q", login, got, want)
	}
}

func TestByDefaultItOnlyAddsAndAnUnknownLoginStopsNothing(t *testing.T) {
	b := newBench(t, "members: [nobody, nina, octocat]")
	b.Org.AddOwner("omar").InviteOwner("ivy")
	b.ExpectDiffs(b.Converge(), "members.nina: (none) → member")
	b.Expect("drifted: The user nobody does not exist", "pending: nina is invited")

	b.Sim.AddUser("nobody")
	for range 2 {
		if changes := b.Compare().Changes; len(changes) != 1 || !strings.Contains(changes[0].Hold, "a stranger may have taken it") {
			t.Errorf("for a login that was registered later: %+v", changes)
		}
	}
}

func TestAnInvitationIsSentOnceAndThenWeekly(t *testing.T) {
	b := newBench(t, "members: [nina]")
	b.Sim.Configure(func(o *simulator.Options) { o.Quirks.FailedInvitationBlocks = true })
	b.Converge()
	for _, end := range []func(){b.Org.LapseInvitations, func() { b.Org.RemoveMember("nina") }} {
		b.ExpectDiffs(b.Expect("pending: has not accepted"))
		b.ExpectRequests(3)
		end()
		b.Input.Now = b.Input.Now.Add(6 * 24 * time.Hour)
		b.ExpectDiffs(b.Expect("pending: It is sent again after"))
		b.Input.Now = b.Input.Now.Add(25 * time.Hour)
		b.ExpectDiffs(b.Converge(), "members.nina: (none) → member")
	}
	b.Org.AcceptInvitation("nina")
	b.ExpectDiffs(b.Expect())
}

func TestAnInvitationWhoseAnswerWasLostIsNotSentAgain(t *testing.T) {
	b := newBench(t, "members: [nina]")
	stop := b.Sim.Fail("PUT *", simulator.Always, simulator.Failure{Status: 502, AfterWrite: true})
	if err := b.Apply(b.Compare().Changes[0]); err == nil {
		t.Fatal("the answer was not lost")
	}
	stop()
	b.Expect("pending: has not accepted")
	b.Org.RemoveMember("nina")
	b.ExpectDiffs(b.Expect("pending: It is sent again after"))
}

func TestSeatsAndTheDailyLimitAreFindings(t *testing.T) {
	b := newBench(t, "members: [nina]")
	invitation := b.Compare().Changes[0]
	b.Org.SetSeats(2)
	b.ExpectRefusal(invitation, "nina cannot be invited: the org has no free seat")
	b.Org.SetSeats(0)
	b.Org.LimitInvitations(1)
	b.Sim.AddUser("ivy")
	b.Sim.As(simulator.Owner).Put("/orgs/acme/memberships/ivy", "{}")
	b.ExpectRefusal(invitation, "daily limit")
}

func TestAManagedUserJoinsAtOnce(t *testing.T) {
	b := newBench(t, "members: [nina]")
	b.Sim.ManageUsers()
	b.Converge()
	b.Expect()
	wantMembership(t, b, "nina", "member")
}

func TestInvitationsThatThePolicyDoesNotAskFor(t *testing.T) {
	b := newBench(t, "owners: [octocat], members: [dana, nina]")
	b.Org.InviteOwner("nina", "ivy").InviteMember("max")
	b.Org.InviteByEmail("boss@example.com", "admin")
	b.Org.InviteByEmail("new@example.com", "member")
	b.Org.InviteByEmail("books@example.com", "billing_manager")
	b.ExpectDiffs(b.Converge(),
		"members.ivy: owner → member", "members.nina: owner → member", "invitations.boss@example.com: owner → (none)")
	wantMembership(t, b, "ivy", "pending member")

	b.Amend(enforcing("owners: [octocat], members: [dana, nina], others: report"))
	b.ExpectDiffs(b.Expect("pending: nina", "drifted: not in the policy: ivy, max, new@example.com (invited by email)."))
	b.Amend(enforcing("owners: [octocat], members: [dana, nina], others: delete"))
	b.ExpectDiffs(b.Converge(), "members.ivy: member → (none)", "members.max: member → (none)")
}

func TestTheStrangerWhoTakesALoginIsNeverInvited(t *testing.T) {
	b := newBench(t, "members: [dana, nina]")
	planned := b.Compare()
	for _, login := range []string{"dana", "nina"} {
		b.Sim.RenameUser(login, login+"-b")
		b.Sim.AddUser(login)
	}
	b.Make(planned.Changes...)
	b.Org.RemoveMember("dana-b")
	b.Converge()
	b.Expect("ok: dana was renamed to dana-b", "ok: plumbline unpin user:nina", "pending: dana-b", "pending: nina-b")
	wantMembership(t, b, "dana", "")
	wantMembership(t, b, "nina", "")
}

func TestARemovalWaitsAndItsUndoInvites(t *testing.T) {
	b := newBench(t, "members: [dana]")
	b.Org.AddMember("max")
	b.Converge()
	b.Amend(enforcing("members: []"))
	result := b.Converge()
	b.ExpectDiffs(result, "members.dana: member → (none)")
	removal := result.Changes[0]
	if removal.Hold == "" || !strings.Contains(removal.Warnings[0], "forks") || removal.Access[0].Risk != plan.Removes {
		t.Errorf("the removal is %+v", removal)
	}
	undone, err := Driver().Apply(t.Context(), b.Clients, b.Input, removal.Inverse())
	if !strings.Contains(undone.Note, "dana gets a new invitation") {
		t.Errorf("the undo says %q (%v)", undone.Note, err)
	}
	wantMembership(t, b, "dana", "pending member")
}

func TestAControlThatOnlyReportedRemovesNobodyWhoLeftItsList(t *testing.T) {
	b := newBench(t, "members: [dana]")
	b.Converge()
	b.Amend("members: {members: []}")
	b.ExpectDiffs(b.Expect())
	b.Amend(enforcing("members: []"))
	b.ExpectDiffs(b.Expect())
}

func TestUndoDoesNotRemoveSomeoneWhoHasAccepted(t *testing.T) {
	b := newBench(t, "members: [nina]")
	invitation := b.Converge().Changes[0]
	b.Org.AcceptInvitation("nina")
	b.ExpectRefusal(invitation.Inverse(), "has accepted")
}

func TestAMemberThroughTheEnterpriseIsReported(t *testing.T) {
	b := newBench(t, "members: [dana], others: delete")
	b.Org.AddEnterpriseTeam("staff", "erin")
	b.ExpectDiffs(b.Expect("drifted: erin is a member through a team of the enterprise"))
}

func TestOwnersArePromotedBeforeAnyIsDemoted(t *testing.T) {
	b := newBench(t, "owners: [dana], others: delete")
	b.Org.AddOwner("omar")
	result := b.Compare()
	b.ExpectDiffs(result, "members.dana: member → owner", "members.octocat: owner → member", "members.omar: owner → member",
		"members.octocat: member → (none)", "members.omar: member → (none)")
	for _, change := range result.Changes[:3] {
		if change.HoldsRollout == "" || change.Hold != "" {
			t.Errorf("%s should hold a rollout, and not a repair: %+v", change.Part, change)
		}
	}
	b.ExpectRefusal(result.Changes[1], "until another declared owner is active")
	b.ExpectRefusal(result.Changes[3], "has changed since")
	b.Converge()
	wantMembership(t, b, "dana", "admin")
	b.ExpectRefusal(result.Changes[0].Inverse(), "stays an owner")
}

func TestNoOwnerGoesUntilADeclaredOneHasJoined(t *testing.T) {
	b := newBench(t, "owners: [nina, nobody], members: [dana], others: delete")
	b.ExpectDiffs(b.Converge(), "members.nina: (none) → owner")
	b.ExpectDiffs(b.Expect("drifted: nobody does not exist", "pending: nina", "drifted: octocat is an owner against the policy"))
	b.Org.AcceptInvitation("nina")
	for range 2 {
		result := b.Compare()
		b.ExpectDiffs(result, "members.octocat: owner → member", "members.octocat: member → (none)")
		if result.Changes[0].Hold == "" {
			t.Error("a demotion that no rollout showed does not wait")
		}
	}
}

func TestSomeoneWhomTheListMissesIsReadDirectly(t *testing.T) {
	b := newBench(t, "members: [dana]")
	b.Converge()
	b.Org.RemoveMember("dana")
	b.Sim.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("GET */invitations") {
			b.Org.AddMember("dana")
		}
		return nil
	})
	b.ExpectDiffs(b.Expect())
}

func TestAFailedListRemovesNobody(t *testing.T) {
	b := newBench(t, "owners: [octocat], members: [dana], others: delete")
	b.Org.AddMember("max")
	for _, list := range []string{"members", "invitations", "memberships/max"} {
		stop := b.Sim.Fail("GET /orgs/acme/"+list, simulator.Always, simulator.Failure{Status: 403})
		if result, err := b.Try(); err == nil {
			t.Errorf("without %s, it plans %s", list, controltest.Describe(result.Changes))
		}
		stop()
	}
}
