package appconfig

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
)

// load takes flags and variables mixed, with the prefix left off the variables.
func load(t *testing.T, given ...string) (Config, error) {
	t.Helper()
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	AddFlags(flags)
	if err := flags.Parse(given); err != nil {
		t.Fatal(err)
	}
	var environ []string
	for _, variable := range flags.Args() {
		environ = append(environ, prefix+variable)
	}
	return Load(flags, environ)
}

func mustLoad(t *testing.T, given ...string) Config {
	t.Helper()
	c, err := load(t, given...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func write(t *testing.T, path, content string) string {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(content), 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

func file(t *testing.T, content string) string {
	t.Helper()
	return write(t, filepath.Join(t.TempDir(), "file"), content)
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func failsWith(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
		t.Errorf("got %v, want %q and no secret", err, want)
	}
}

func TestDefaults(t *testing.T) {
	t.Parallel()
	c := mustLoad(t, "POLL=", "PORT=tcp://10.0.0.1:80", "SERVICE_HOST=10.0.0.1", "DATABASE_PORT=5432",
		"TESTDATA=x", "TEST_POSTGRES=x")
	equal(t, fmt.Sprintln(c.GitHub.Host.API, c.Listen, c.Database, c.CredentialsFile, c.Poll, c.Sweep),
		"https://api.github.com 127.0.0.1:8080 plumbline.db plumbline-credentials.json 1m0s 1h0m0s\n")
	equal(t, [...]int{c.GitHub.ReadsPerMinute, c.GitHub.WritesPerMinute, c.GitHub.Concurrency, c.Workers}, [...]int{600, 60, 8, 32})
	equal(t, c.HasApp(), false)
	equal(t, c.CheckServe(), nil)
}

func TestFlagsComeBeforeVariables(t *testing.T) {
	t.Parallel()
	c := mustLoad(t, "POLL=5m", "--poll=10s", "SWEEP= 2h\r", "WRITES_PER_MINUTE=0", "PUBLIC_URL=https://p.example/x/",
		"WEBHOOK_SECRET=variable", "--webhook-secret-file="+file(t, "\ufeff new \r\n"),
		"WEBHOOK_SECRET_PREVIOUS_FILE="+file(t, "\xff\xfeo\x00l\x00d\x00\n\x00"))
	equal(t, c.Poll, 10*time.Second)
	equal(t, c.Sweep, 2*time.Hour)
	equal(t, mustLoad(t, "SWEEP=1 day").Sweep, 24*time.Hour)
	equal(t, c.GitHub.WritesPerMinute, 0)
	equal(t, c.PublicURL, "https://p.example/x")
	equal(t, c.WebhookSecret, " new ")
	equal(t, c.WebhookSecretPrevious, "old")
}

func TestToken(t *testing.T) {
	t.Parallel()
	for first, want := range map[string]string{"GH_TOKEN=a": "a", "GH_TOKEN=": "b", "GH_TOKEN=a\n": "a"} {
		c, err := Load(nil, []string{first, "GITHUB_TOKEN=b"})
		equal(t, err, nil)
		equal(t, c.Token, want)
	}
}

func TestEveryProblemIsNamedAtOnce(t *testing.T) {
	t.Parallel()
	problems := map[string]string{
		"APP_ID=Iv1.abc":                     "PLUMBLINE_APP_ID: not an App's id",
		"PRIVATE_KEY_FILE=hush":              "PLUMBLINE_PRIVATE_KEY_FILE: no such file",
		"WEBHOOK_SECRET_FILE=" + file(t, ""): "PLUMBLINE_WEBHOOK_SECRET_FILE: the file is empty",
		"CLIENT_SECRET=hush":                 "sign-in needs both",
		"GITHUB_URL=http://git.example":      "use https://git.example",
		"LISTEN=8080":                        "write it like 127.0.0.1:8080",
		"PUBLIC_URL=p.example":               "write it like https://",
		"DATABASE=mysql://u:hush@h/d":        "PLUMBLINE_DATABASE: neither a path nor",
		"--poll=60":                          `--poll: "60" is not an interval`,
		"SWEEP=0s":                           "above 0",
		"READS_PER_MINUTE=-1":                "0 or more",
		"GRAPHQL=maybe":                      "neither on nor off",
		"WORKERS=0":                          "1 or more",
		"SECRETS_DIR=" + file(t, "hush"):     "is a file",
		"NOTIFY_URL=hooks.example/hush":      "PLUMBLINE_NOTIFY_URL: not a web address",
		"TRUSTED_ROOT=" + t.TempDir():        "is a directory",
		"LOG_LEVEL=loud":                     "use debug, info",
		"LOG_FORMAT=xml":                     "use text or json",
		"POLCY=x":                            "did you mean PLUMBLINE_POLICY?",
		"PRIVATE_KEY_PATH=x":                 "did you mean PLUMBLINE_PRIVATE_KEY?",
		"DATABASE_URL=postgres://u:hush@h":   "did you mean PLUMBLINE_DATABASE?",
	}
	var given []string
	for setting := range problems {
		given = append(given, setting)
	}
	_, err := load(t, given...)
	for _, want := range problems {
		failsWith(t, err, want)
	}
	equal(t, strings.Count(err.Error(), "\n")+1, len(problems))
}

func TestHalfAnApp(t *testing.T) {
	t.Parallel()
	key := "PRIVATE_KEY=" + testKey().pkcs1
	_, err := load(t, "APP_ID=1")
	failsWith(t, err, "an id but no key")
	_, err = load(t, key)
	failsWith(t, err, "a key but no id")
	_, err = load(t, "APP_ID=1", key, "PRIVATE_KEY_FILE=x")
	failsWith(t, err, "keep only one")
	failsWith(t, mustLoad(t, "APP_ID=1", key, "WEBHOOK_SECRET= ").CheckServe(), "PLUMBLINE_WEBHOOK_SECRET")
}

func TestSecretsAreNotShown(t *testing.T) {
	t.Parallel()
	c := mustLoad(t, "WEBHOOK_SECRET=hush", "SECRET_NPM=hush")
	equal(t, strings.Contains(fmt.Sprintf("%v %+v %#v %s", c, &c, c, c), "hush"), false)
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	AddFlags(flags)
	for _, secret := range []string{"private-key", "webhook-secret", "webhook-secret-previous", "client-secret", "notify-url"} {
		if flags.Lookup(secret) != nil || flags.Lookup(secret+"-file") == nil {
			t.Errorf("%s should have a flag only for its file", secret)
		}
	}
}

func TestCredentialsFile(t *testing.T) {
	t.Parallel()
	database := "DATABASE=" + filepath.Join(t.TempDir(), "new", "p.db")
	path := mustLoad(t, database).CredentialsFile
	saved := Credentials{
		GitHubURL: "https://git.example", AppID: 5, PrivateKey: testKey().pkcs1,
		WebhookSecret: "hush", ClientID: "id", ClientSecret: "cs",
	}
	equal(t, SaveCredentials(path, saved), nil)
	equal(t, errors.Is(SaveCredentials(path, Credentials{AppID: 6}), fs.ErrExist), true)
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
		t.Errorf("got %v, %v", info, err)
	}

	c := mustLoad(t, database)
	loaded := Credentials{c.GitHub.Host.Web, c.AppID, string(c.PrivateKeys[0]), c.WebhookSecret, c.ClientID, c.ClientSecret, ""}
	equal(t, loaded, saved)
	equal(t, mustLoad(t, database, "WEBHOOK_SECRET=rotated").WebhookSecret, "rotated")
	equal(t, mustLoad(t, database, "APP_ID=6", "PRIVATE_KEY="+testKey().pkcs8).WebhookSecret, "")
	_, err := load(t, database, "GITHUB_URL=github.com")
	failsWith(t, err, "its App is on https://git.example")
	_, err = load(t, "CREDENTIALS_FILE="+file(t, `{"webhook_secret": hush`))
	failsWith(t, err, "not a credentials file")
}

func TestLogger(t *testing.T) {
	t.Parallel()
	for format, wantJSON := range map[string]bool{"": true, "json": true, "TEXT": false} {
		var out bytes.Buffer
		log := mustLoad(t, "LOG_LEVEL=WARNING", "LOG_FORMAT="+format).Logger(&out)
		log.Info().Msg("quiet")
		log.Warn().Msg("loud")
		text := out.String()
		if json.Valid(out.Bytes()) != wantJSON || !strings.Contains(text, "loud") || strings.ContainsAny(text, "q\x1b") {
			t.Errorf("format %q wrote %q", format, text)
		}
	}
}

func TestEverySettingIsDocumented(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../docs/settings.md")
	equal(t, err, nil)
	for _, s := range new(Config).settings() {
		want := "`" + s.name + "`"
		if s.secret {
			want += " (secret)"
		} else if s.fallback != "" {
			want += " | `" + s.fallback + "`"
		}
		if !bytes.Contains(page, []byte(want)) {
			t.Errorf("docs/settings.md lacks %s", want)
		}
	}
}
