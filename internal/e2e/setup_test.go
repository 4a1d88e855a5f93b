package e2e

import (
	"crypto/rand"
	"crypto/rsa"
	"html"
	"maps"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

const setupPolicy = `
	version: 1
	mode: enforce
	orgs: [acme, acme-eu]
	rulesets: [{name: main, level: org, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}]
`

func worldWithoutApp(t *testing.T) *world {
	return newWorld(t).Set("APP_ID", "").Set("PRIVATE_KEY", "").Set("WEBHOOK_SECRET", "").Set("POLICY", "")
}

func setupLink(s *server) string {
	s.AwaitLog("/setup?token=")
	return regexp.MustCompile(`http\S+/setup\?token=\w+`).FindString(s.Log())
}

// setupForm returns where the second step posts to, and the manifest.
func setupForm(v *visitor, link string) (target, manifest string) {
	v.t.Helper()
	page := v.Get(link + "&org=acme&public=on").Want(http.StatusOK).Text
	found := regexp.MustCompile(`(?s)method="post" action="([^"]+)".*name="manifest" value="([^"]+)"`).FindStringSubmatch(page)
	return html.UnescapeString(found[1]), html.UnescapeString(found[2])
}

// createOnGitHub returns the address to which GitHub sends the browser back.
func createOnGitHub(v *visitor, link string) string {
	v.t.Helper()
	target, manifest := setupForm(v, link)
	v.Post(target, url.Values{"manifest": {manifest}}).Want(http.StatusOK)
	return v.Staying().Post(target, nil).Want(http.StatusFound).Header.Get("Location")
}

func TestSetupIsOnlyForTheTokensHolderAndOnlyOnce(t *testing.T) {
	t.Parallel()
	w := worldWithoutApp(t).Set("POLICY", "policy").Set("LOG_LEVEL", "debug").Policy(setupPolicy)
	acme := w.AddOrg("acme", simulator.Team)
	s := w.Serve()
	link, operator, other := setupLink(s), w.Visitor(), w.Visitor()

	other.Get("/healthz").Want(http.StatusOK)
	for _, path := range []string{"/setup", "/setup?token=", "/setup?token=wrong&org=acme", "/setup/created",
		"/setup/created?code=x&state="} {
		other.Get(path).Want(http.StatusForbidden)
	}
	for _, path := range []string{"/", "/api/v1/orgs", hookPath} {
		wantNoText(t, other.Get(path).Want(http.StatusServiceUnavailable).Text, "token=")
	}
	operator.Get(link).Want(http.StatusOK, `value="acme"`, " checked")
	operator.Get(link+"&org=a/../b").Want(http.StatusBadRequest, "letters, digits and hyphens")

	back := createOnGitHub(operator, link)
	other.Get(back).Want(http.StatusForbidden)
	operator.Get(strings.Replace(back, "state=", "state=X", 1)).Want(http.StatusForbidden)
	if tried := w.Requests("POST /app-manifests/*"); len(tried) > 0 {
		t.Errorf("a refused answer was redeemed: %v", tried)
	}
	operator.Get(strings.Replace(back, "code=", "code=X", 1)).Want(http.StatusBadGateway, "has been used")
	s.AwaitLog("GitHub did not hand over the new App")
	operator.Get(back).Want(http.StatusOK, "Install on your organizations")
	operator.Get(back).Want(http.StatusGone)
	operator.Get(link).Want(http.StatusGone)

	app := w.Options()
	want := map[string]string{"metadata": "read", "members": "read", "issues": "write", "pull_requests": "write",
		"organization_administration": "write"}
	if !maps.Equal(app.Permissions, want) || !slices.Contains(app.Events, "repository_ruleset") {
		t.Errorf("the App has %v and %v", app.Permissions, app.Events)
	}
	file, err := os.Stat(filepath.Join(w.Dir, "plumbline-credentials.json"))
	must(t, err)
	if file.Mode().Perm() != 0o600 {
		t.Errorf("the credentials have the mode %v", file.Mode())
	}
	// Polls are an hour apart, so this is the work of webhooks, in the same process.
	w.Await("the first poll", func() bool { return len(w.Requests("GET /app/installations")) > 0 })
	acme.Install()
	w.Await("the rollout", func() bool { return acme.Ruleset("main").ID != 0 })
	code, _ := url.Parse(back)
	wantNoText(t, s.Log(), app.WebhookSecret, app.ClientSecret, "PRIVATE KEY", code.Query().Get("code"))

	// Its webhook secret is rotated in the file.
	saved, err := os.ReadFile(filepath.Join(w.Dir, file.Name()))
	must(t, err)
	w.File(file.Name(), strings.Replace(string(saved), `"webhook_secret":`,
		`"webhook_secret": "next", "webhook_secret_previous":`, 1))
	s.Reload()
	s.AwaitLog("new credentials are in use")
	if !takesSignature(s, "next") || !takesSignature(s, app.WebhookSecret) {
		t.Error("a secret is refused during its rotation")
	}

	// The export takes the file's place.
	for line := range strings.Lines(w.Run("credentials").Want(0).Stdout) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		w.Setenv(name, value)
	}
	s.Stop()
	must(t, os.Remove(filepath.Join(w.Dir, file.Name())))
	s = s.Restart()
	if !takesSignature(s, "next") || !takesSignature(s, app.WebhookSecret) {
		t.Error("the export has lost a secret of the rotation")
	}
	w.SignIn(simulator.Owner).Get("/orgs/acme").Want(http.StatusOK, "In line")
	operator.Get(link).Want(http.StatusGone)
}

func TestSetupLinkIsLoggedAtAnyLevel(t *testing.T) {
	t.Parallel()
	s := worldWithoutApp(t).Set("LOG_LEVEL", "error").Set("LOG_FORMAT", "text").Serve()
	setupLink(s)
	wantText(t, s.Log(), "INF there is no App yet")
}

func TestSetupWithoutWebhooks(t *testing.T) {
	t.Parallel()
	w := worldWithoutApp(t)
	acme := w.AddOrg("acme", simulator.Team)
	s := w.Serve()
	operator := w.Visitor()

	// The same App as for an address that GitHub cannot reach.
	target, manifest := setupForm(operator, setupLink(s))
	operator.Post(target, url.Values{"manifest": {manifest[:strings.Index(manifest, `,"hook_attributes"`)] + "}"}}).
		Want(http.StatusOK)
	operator.Post(target, nil).Want(http.StatusOK, "Install on your organizations")
	w.Await("the first poll", func() bool { return len(w.Requests("GET /app/installations")) > 0 })
	w.Idle()

	signIn := operator.Post(w.URL+"/apps/acme-plumbline/installations/new", url.Values{"org": {"acme"}})
	welcome := operator.Post(signIn.Request.URL.String(), url.Values{"login": {simulator.Owner}}).Request.URL.String()
	w.Await("the first report", func() bool { return strings.Contains(operator.Get(welcome).Text, "Report only.") })
	if acme.InstallationID() == 0 || len(w.Deliveries()) > 0 {
		t.Errorf("want an installation and no webhook, got %v", w.Deliveries())
	}
}

func TestSetupKeepsAKeyThatItCannotSave(t *testing.T) {
	t.Parallel()
	w := worldWithoutApp(t).Set("CREDENTIALS_FILE", "keys/app.json")
	w.AddOrg("acme", simulator.Team)
	operator := w.Visitor()
	back := createOnGitHub(operator, setupLink(w.Serve()))

	keys := filepath.Join(w.Dir, "keys")
	must(t, os.Remove(keys))
	w.File("keys", "in the way")
	operator.Get(back).Want(http.StatusInternalServerError, "do not restart")
	must(t, os.Remove(keys))
	operator.Get(back).Want(http.StatusOK, "Install on your organizations")
	w.SignIn(simulator.Owner)
}

func TestSetupIsNotReadyWithoutItsDatabase(t *testing.T) {
	t.Parallel()
	w := worldWithoutApp(t)
	w.AddOrg("acme", simulator.Team)
	s, operator := w.Serve(), w.Visitor()
	link := setupLink(s)
	back := createOnGitHub(operator, link)

	must(t, os.Remove(filepath.Join(w.Dir, "plumbline.db")))
	operator.Get("/readyz").Want(http.StatusServiceUnavailable)
	operator.Get(link).Want(http.StatusServiceUnavailable, "No App has been created")
	for _, address := range []string{back, back, link} {
		wantNoText(t, operator.Get(address).Want(http.StatusServiceUnavailable, "database", "its key is saved").Text, "is ready")
	}
	s.Stop()
	wantNoText(t, s.Log(), "setup was interrupted")
	_, err := os.Stat(filepath.Join(w.Dir, "plumbline-credentials.json"))
	must(t, err)
}

func TestInterruptedSetupSaysThatAnAppIsLeft(t *testing.T) {
	t.Parallel()
	w := worldWithoutApp(t)
	w.AddOrg("acme", simulator.Team)
	s, operator := w.Serve(), w.Visitor()
	back := createOnGitHub(operator, setupLink(s))
	next := s.Restart()
	apps := w.URL + "/organizations/acme/settings/apps"
	wantText(t, s.Log(), "setup was interrupted", "delete it at "+apps)
	operator.Get(back).Want(http.StatusForbidden, "has restarted", "delete it")
	operator.Get(setupLink(next)+"&org=acme").Want(http.StatusOK, "If you have tried before", `href="`+apps+`"`)
}

func TestSetupFindsTroubleBeforeThereIsAnApp(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ setting, value, want string }{
		{"POLICY", "nowhere", "does not exist"},
		{"DATABASE", ".", "open the database"},
		{"WEBHOOK_SECRET", "left over", "there is no App"},
		{"CREDENTIALS_FILE", "file/app.json", "a place that can be written"},
	} {
		w := worldWithoutApp(t).Set(c.setting, c.value)
		w.File("file", "")
		w.Run("serve", "--listen", "127.0.0.1:0").Want(1, c.want)
	}
	worldWithoutApp(t).Run("credentials").Want(1, "there are no credentials")
}

func TestKeysAndWebhookSecretRotateWithoutARestart(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(setupPolicy).Set("PRIVATE_KEY", "").Set("WEBHOOK_SECRET", "")
	oldKey, oldSecret := string(w.PrivateKeyPEM()), w.Options().WebhookSecret
	w.Set("PRIVATE_KEY_FILE", w.File("key", oldKey)).Set("WEBHOOK_SECRET_FILE", w.File("secret", oldSecret))
	w.Set("WEBHOOK_SECRET_PREVIOUS_FILE", w.File("previous", oldSecret))
	acme := w.AddOrg("acme", simulator.Team).Install()
	s := w.Serve()
	w.Await("the rollout", func() bool { return acme.Ruleset("main").ID != 0 })
	w.Idle()

	w.File("secret", "the new secret")
	w.File("key", "half a key")
	s.Reload()
	s.AwaitLog("the old ones stay in use")
	if !takesSignature(s, oldSecret) || takesSignature(s, "the new secret") {
		t.Error("a bad key changed which webhook secret is accepted")
	}

	key, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, err)
	w.Configure(func(o *simulator.Options) { o.Key, o.WebhookSecret = key, "the new secret" })
	w.File("key", oldKey+string(w.PrivateKeyPEM()))
	s.Reload()
	s.AwaitLog("new credentials are in use")
	w.RevokeTokens()
	w.As("mallory").Put(acme.Ruleset("main").Path, `{"enforcement": "disabled"}`)
	w.Await("a repair with the new key", func() bool { return acme.Ruleset("main").Enforcement == "active" })
	if !takesSignature(s, oldSecret) {
		t.Error("the previous secret is refused too soon")
	}

	w.File("previous", "the new secret")
	s.Reload()
	w.Await("the old secret to be refused", func() bool { return !takesSignature(s, oldSecret) })
}

func takesSignature(s *server, secret string) bool {
	header := http.Header{"X-Github-Event": {"ping"}, "Content-Type": {"application/json"},
		"X-Hub-Signature-256": {simulator.Signature(secret, []byte("{}"))}}
	status, _ := s.Do(http.MethodPost, hookPath, header, strings.NewReader("{}"))
	return status/100 == 2
}

func TestSetupWithThePolicyInARepository(t *testing.T) {
	t.Parallel()
	w := worldWithoutApp(t).Set("POLICY", "github:acme/policy")
	acme := w.AddOrg("acme", simulator.Team)
	acme.AddRepo("policy").Push(map[string]string{"plumbline.yml": dedent(setupPolicy)})
	operator, link := w.Visitor(), setupLink(w.Serve())
	operator.Get(link+"&org=acme").Want(http.StatusOK, "Only the App can read your policy", "checks", "contents")
	operator.Get(createOnGitHub(operator, link)).Want(http.StatusOK)

	owner := w.SignIn(simulator.Owner)
	owner.Get("/").Want(http.StatusOK, "No policy has been loaded yet", "Install on an organization")
	owner.Get("/policy").Want(http.StatusOK)
	wantNoText(t, owner.Get("/welcome?installation=1&since=1").Want(http.StatusOK, "no report yet").Text, "<code>orgs</code>")
	w.Idle()
	acme.Install()
	w.Await("the rollout", func() bool { return acme.Ruleset("main").ID != 0 })
}
