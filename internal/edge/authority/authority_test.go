package authority

import (
	"errors"
	"net/http"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/enginetest"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
	"github.com/plumbline-app/plumbline/internal/store"
)

type rig struct {
	*Authority
	t    *testing.T
	sim  *simulator.Sim
	acme *simulator.Org
	org  store.Org
}

// newRig returns an org with one of each kind of person, under a policy with these admins.
func newRig(t *testing.T, admins string) rig {
	t.Parallel()
	sim := simtest.Start(t)
	acme := sim.AddOrg("acme", simulator.Team).Install().AddOwner("owner").AddMember("member", "oncall").InviteOwner("invited")
	acme.AddTeam("security", "admin")
	engine := enginetest.New(t, sim, "version: 1\norgs: [acme]\n"+admins, acme)
	org, err := engine.Store.Org(t.Context(), acme.ID)
	if err != nil {
		t.Fatal(err)
	}
	return rig{&Authority{engine.Store, engine.Revisions, engine.Installations}, t, sim, acme, org}
}

// person returns whoever has a login now.
func (r rig) person(login string) Person { return Person{ID: r.sim.AddUser(login), Login: login} }

func (r rig) wantAdmins(want map[string]bool) {
	r.t.Helper()
	for login, admin := range want {
		got, err := r.IsAdmin(r.t.Context(), r.org, r.person(login))
		if got != admin || err != nil {
			r.t.Errorf("%s: admin is %t, want %t; %v", login, got, admin, err)
		}
	}
}

func TestRole(t *testing.T) {
	r := newRig(t, "")
	for person, want := range map[Person]Role{
		r.person("owner"): Owner, r.person("member"): Member, r.person("invited"): Outsider, r.person("stranger"): Outsider,
		// This person's login has since gone to an owner.
		{ID: r.person("stranger").ID, Login: "owner"}: Outsider,
	} {
		got, err := r.Role(t.Context(), r.org, person)
		if got != want || err != nil {
			t.Errorf("%+v: got role %d, want %d; %v", person, got, want, err)
		}
	}
}

func TestAccess(t *testing.T) {
	r := newRig(t, "")
	for _, visibility := range []string{simulator.Private, simulator.Public} {
		r.acme.AddRepo(visibility, simulator.RepoSpec{Visibility: visibility}).
			AddCollaborator("reader", "read").AddCollaborator("writer", "maintain").AddCollaborator("keeper", "admin")
	}
	for _, c := range []struct {
		visibility string
		person     Person
		want       Access
	}{
		{simulator.Private, r.person("keeper"), RepoAdmin},
		{simulator.Private, r.person("owner"), RepoAdmin},
		{simulator.Private, r.person("writer"), Write},
		{simulator.Private, r.person("reader"), Read},
		{simulator.Private, r.person("stranger"), NoAccess},
		{simulator.Private, Person{ID: r.person("stranger").ID, Login: "keeper"}, NoAccess},
		{simulator.Public, r.person("writer"), Write},
		{simulator.Public, r.person("reader"), NoAccess},
		{simulator.Public, r.person("stranger"), NoAccess},
	} {
		got, err := r.Access(t.Context(), r.org, control.Repo{Name: c.visibility, Visibility: c.visibility}, c.person)
		if got != c.want || err != nil {
			t.Errorf("%+v in a %s repository: got access %d, want %d; %v", c.person, c.visibility, got, c.want, err)
		}
	}
}

func TestOwnersAreTheDefaultAdmins(t *testing.T) {
	newRig(t, "").wantAdmins(map[string]bool{"owner": true, "admin": false, "invited": false})
}

func TestAdminsKeepTheirRightsUnderANewNameAndTheOldNameGetsNone(t *testing.T) {
	r := newRig(t, `admins: ["team:acme/security", "user:oncall"]`)
	r.wantAdmins(map[string]bool{"admin": true, "oncall": true, "owner": false, "member": false, "stranger": false})
	r.acme.RenameTeam("security", "infosec")
	r.acme.AddTeam("security", "member")
	r.sim.RenameUser("oncall", "firefighter")
	r.wantAdmins(map[string]bool{"admin": true, "firefighter": true, "member": false, "oncall": false})
	r.acme.DeleteTeam("infosec")
	r.wantAdmins(map[string]bool{"admin": false, "member": false})
}

func TestATeamThatCannotBeReadAdmitsNobodyAndStopsNoOtherAdmin(t *testing.T) {
	r := newRig(t, `admins: ["team:elsewhere/ops", "team:acme/security", "user:oncall"]`)
	r.sim.Fail("GET /orgs/acme/teams/*", simulator.Always, simulator.Failure{Status: http.StatusForbidden})
	r.wantAdmins(map[string]bool{"oncall": true})
	is, err := r.IsAdmin(t.Context(), r.org, r.person("admin"))
	if is || !errors.Is(err, ErrUnreachable) {
		t.Errorf("got %t and %v, want a refusal that names the org without the App", is, err)
	}
}

func TestATeamThatSomeoneElseCreatesHasNoAuthorityUntilUnpinned(t *testing.T) {
	r := newRig(t, `admins: ["team:acme/later"]`)
	r.wantAdmins(map[string]bool{"member": false})
	r.acme.AddTeam("later", "member")
	r.wantAdmins(map[string]bool{"member": false})
	err := r.Store.Update(t.Context(), func(tx *store.Tx) error { return tx.Unpin(t.Context(), "team:acme/later") })
	if err != nil {
		t.Fatal(err)
	}
	r.wantAdmins(map[string]bool{"member": true})
}

func TestALoginThatSomeoneRegistersLaterHasNoAuthorityUntilUnpinned(t *testing.T) {
	r := newRig(t, `admins: ["user:later"]`)
	r.wantAdmins(map[string]bool{"member": false})
	r.wantAdmins(map[string]bool{"later": false})
	err := r.Store.Update(t.Context(), func(tx *store.Tx) error { return tx.Unpin(t.Context(), "user:later") })
	if err != nil {
		t.Fatal(err)
	}
	r.wantAdmins(map[string]bool{"later": true})
}
