// Package appconfig reads the operator's settings from flags, the environment and the credentials file.
package appconfig

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/github"
)

// Config holds the settings, checked and with defaults filled in. Printing it shows no secret.
type Config struct {
	AppID                 int64
	PrivateKeys           [][]byte // in PEM, in the order to try them; more than one during a rotation
	WebhookSecret         string
	WebhookSecretPrevious string
	ClientID              string
	ClientSecret          string
	Token                 string // GH_TOKEN or GITHUB_TOKEN, for one-shot commands without an App
	CredentialsFile       string

	Listen       string
	PublicURL    string // without a final slash
	Database     string // a SQLite path or a postgres:// URL
	Policy       string // "" for the built-in starter
	Poll, Sweep  time.Duration
	Workers      int
	NotifyURL    string
	MetricsToken string
	TrustedRoot  string

	// GitHub has the host, the pacing and the concurrency. The caller adds a logger.
	// Its type is internal, so it is not for outside use.
	GitHub github.Options

	logLevel   zerolog.Level
	logFormat  string
	secretsDir string
	env        environment
	flags      *pflag.FlagSet
}

// AddFlags adds a flag for each setting that is not a secret, and one for the file of each that is.
func AddFlags(flags *pflag.FlagSet) {
	for _, s := range new(Config).settings() {
		flags.String(flagName(s.public()), s.fallback, s.usage)
	}
}

// Load reads the settings. A flag comes before its variable in environ, and both before the credentials file.
// Flags may be nil. The error lists every problem, one a line.
func Load(flags *pflag.FlagSet, environ []string) (Config, error) {
	return Config{env: parseEnvironment(environ), flags: flags}.Reload()
}

// Reload reads the settings again from the same flags and variables, to see what their files hold now.
func (c Config) Reload() (Config, error) {
	c = Config{env: c.env, flags: c.flags}
	c.Token = strings.TrimSpace(cmp.Or(c.env["GH_TOKEN"], c.env["GITHUB_TOKEN"]))
	from := sources{flags: c.flags, env: c.env}
	settings := c.settings()
	problems := c.env.misspellings(settings)
	given := map[string]bool{}
	for _, s := range settings {
		value, origin, err := from.lookUp(s)
		given[s.name] = value != "" || err != nil
		value = cmp.Or(value, s.fallback)
		if err == nil && value != "" {
			err = s.set(value)
		}
		if err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", origin, err))
		}
	}
	problems = append(problems, c.readCredentials(given))

	switch hasID, hasKey := given[appID] || c.AppID != 0, given[privateKey] || len(c.PrivateKeys) > 0; {
	case hasID && !hasKey:
		problems = append(problems, errors.New("PLUMBLINE_PRIVATE_KEY: the App has an id but no key: "+
			"generate one on the App's settings page, and name its file in PLUMBLINE_PRIVATE_KEY_FILE"))
	case hasKey && !hasID:
		problems = append(problems, errors.New("PLUMBLINE_APP_ID: the App has a key but no id: "+
			"set it to the App ID at the top of the App's settings page"))
	}
	if (c.ClientID != "") != (c.ClientSecret != "") && given[clientID] != given[clientSecret] {
		problems = append(problems, errors.New("PLUMBLINE_CLIENT_ID and PLUMBLINE_CLIENT_SECRET: "+
			"dashboard sign-in needs both: set the other too, or neither"))
	}
	if err := errors.Join(problems...); err != nil {
		return Config{}, err
	}
	return c, nil
}

// HasApp reports whether there is an App's id and key.
func (c Config) HasApp() bool { return c.AppID != 0 && len(c.PrivateKeys) > 0 }

// CheckServe checks what only a server needs. Having no App is fine, since the setup page can make one.
func (c Config) CheckServe() error {
	if c.HasApp() && c.WebhookSecret == "" {
		return errors.New("PLUMBLINE_WEBHOOK_SECRET: without it anyone could forge a webhook: " +
			"set the same long random value here and on the App's settings page")
	}
	return nil
}

// CheckSetup checks that the setup page could save a new App's credentials, and that nothing would override them.
func (c Config) CheckSetup() error {
	if c.WebhookSecret != "" || c.ClientID != "" {
		return errors.New("PLUMBLINE_WEBHOOK_SECRET or PLUMBLINE_CLIENT_ID is set, but there is no App: " +
			"set PLUMBLINE_APP_ID and PLUMBLINE_PRIVATE_KEY too, or unset them to create an App on the setup page")
	}
	probe := c.CredentialsFile + "." + rand.Text()
	if err := SaveCredentials(probe, Credentials{}); err != nil {
		return err
	}
	return os.Remove(probe)
}

// Logger returns a logger that writes to w at the chosen level: text on a terminal and JSON elsewhere,
// unless LOG_FORMAT says which.
func (c Config) Logger(w io.Writer) zerolog.Logger {
	file, isFile := w.(*os.File)
	terminal := isFile && term.IsTerminal(int(file.Fd()))
	w = escape.JSONWriter{To: w}
	if c.logFormat == "text" || (c.logFormat == "" && terminal) {
		w = zerolog.ConsoleWriter{
			Out: w, TimeFormat: time.TimeOnly, NoColor: !terminal || c.env["NO_COLOR"] != "",
			// The console quotes the text of other fields, but prints the message as it is.
			FormatPrepare: func(event map[string]any) error {
				if message, has := event[zerolog.MessageFieldName].(string); has {
					event[zerolog.MessageFieldName] = escape.Terminal(message)
				}
				return nil
			},
		}
	}
	return zerolog.New(zerolog.SyncWriter(w)).Level(c.logLevel).With().Timestamp().Logger()
}

// Format implements fmt.Formatter, so that no verb prints a secret.
func (c Config) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "settings of App %d on %s", c.AppID, c.GitHub.Host.Web)
}
