package deploykeys

import (
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const pinnedKey = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8g"

// start sets up the policy's first entry in a repository with five keys. PIN in the policy stands for the writer's fingerprint.
func start(t *testing.T, keys string) (*controltest.Bench, *simulator.Repo) {
	public, _, _, _, err := ssh.ParseAuthorizedKey([]byte(pinnedKey))
	if err != nil {
		t.Fatal(err)
	}
	b := controltest.New(t, Driver(), controltest.Policy(t, strings.ReplaceAll(keys, "PIN", ssh.FingerprintSHA256(public))))
	web, now, old := b.Org.AddRepo("web"), time.Now(), time.Now().AddDate(-1, 0, 0)
	for _, key := range []simulator.DeployKey{
		{Title: "writer", Key: pinnedKey}, {Title: "new", ReadOnly: true}, {Title: "busy", ReadOnly: true, Created: old, LastUsed: now},
		{Title: "idle", ReadOnly: true, Created: old, LastUsed: old}, {Title: "never", ReadOnly: true, Created: old},
	} {
		web.AddDeployKey(key)
	}
	b.EnterRepo(web)
	return b, web
}

func TestWhichKeysStay(t *testing.T) {
	t.Parallel()
	for rest, want := range map[string]string{
		"allow: write}":                            "writer new busy idle never",
		"allow: read}":                             "new busy idle never",
		"allow: none}":                             "",
		"max_unused: 180d}":                        "writer new busy",
		"allow: none, except: ['PIN']}":            "writer",
		"allow: none, repos: {include: [api]}}":    "writer new busy idle never",
		"allow: read}, {name: b, allow: write}":    "new busy idle never",
		"allow: none}, {name: b, except: ['PIN']}": "writer",
		"allow: none}, {name: b, except: ['PIN'], repos: {include: [api]}}": "",
	} {
		t.Run(rest, func(t *testing.T) {
			t.Parallel()
			b, web := start(t, "deploy_keys: [{name: a, mode: enforce, "+rest+"]")
			b.Converge()
			var left []string
			for _, key := range web.DeployKeys() {
				left = append(left, key.Title)
			}
			if strings.Join(left, " ") != want {
				t.Errorf("left %q, want %s", left, want)
			}
		})
	}
}

func TestLimitsHoldDeletionsAtAnyTime(t *testing.T) {
	t.Parallel()
	for limits, want := range map[string]string{
		"{max_changes: 2}": "", "{max_changes: 1}": "2 deploy keys", "{always_hold: [delete]}": "always_hold",
	} {
		b, _ := start(t, "limits: "+limits+"\ndeploy_keys: [{name: a, mode: enforce, max_unused: 180d}]")
		changes := b.Compare().Changes
		if len(changes) != 2 {
			t.Fatalf("changes %+v", changes)
		}
		for _, change := range changes {
			if !strings.Contains(change.Hold, want) || (change.Hold == "") != (want == "") || change.Risk != plan.Removes {
				t.Errorf("under %s: %+v", limits, change)
			}
		}
	}
}

func TestAKeyThatIsUsedAfterThePlanStays(t *testing.T) {
	t.Parallel()
	b, web := start(t, "deploy_keys: [{name: a, mode: enforce, max_unused: 180d}]")
	change := b.Compare().Changes[0]
	for _, key := range web.DeployKeys() {
		web.UseDeployKey(key.ID)
	}
	if err := b.Apply(change); err == nil || len(web.DeployKeys()) != 5 {
		t.Errorf("%d keys are left: %v", len(web.DeployKeys()), err)
	}
	if err := b.Apply(change.Inverse()); err == nil || !strings.Contains(err.Error(), "never adds") {
		t.Errorf("the undo: %v", err)
	}
}

func TestAnUnknownLastUseDeletesNothing(t *testing.T) {
	t.Parallel()
	b, _ := start(t, "deploy_keys: [{name: a, mode: enforce, max_unused: 180d, except: ['PIN']}]")
	b.Sim.Configure(func(o *simulator.Options) { o.Quirks.DeployKeysOmitLastUse = true })
	const unknown = "unknown: when it was last used"
	b.ExpectChanges(b.Expect(unknown, unknown, unknown, unknown), "")
}

func TestAHeldPolicySparesWhatItAllows(t *testing.T) {
	t.Parallel()
	b, _ := start(t, "deploy_keys: [{name: a, mode: enforce, allow: none}]")
	b.Input.Policy, b.Input.Superseded = controltest.Policy(t, "deploy_keys: [{name: a, mode: enforce, allow: read}]"), true
	if changes := b.Compare().Changes; len(changes) != 1 || !strings.Contains(string(changes[0].Before), "writer") {
		t.Errorf("changes %+v", changes)
	}
}

func TestLooserRulesAreNamed(t *testing.T) {
	t.Parallel()
	spec := func(keys string) []byte {
		return Driver().Declared(controltest.Policy(t, "deploy_keys: [{name: a, "+keys+"}]"))[0].Spec
	}
	for after, want := range map[string]string{
		"allow: none, max_unused: 9d": "", "allow: write, max_unused: 30d": "`allow`", "allow: read, max_unused: 100d": "`max_unused`",
		"allow: read, max_unused: 30d, except: ['SHA256:" + strings.Repeat("a", 43) + "']": "`except`",
	} {
		got := strings.Join(Driver().Weakens(spec("allow: read, max_unused: 30d"), spec(after)), " ")
		if !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("%s: %q, want %s", after, got, want)
		}
	}
}
