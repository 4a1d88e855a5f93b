package appconfig

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

// The settings that the credentials file can also give.
const (
	appID         = "APP_ID"
	privateKey    = "PRIVATE_KEY"
	webhookSecret = "WEBHOOK_SECRET"
	clientID      = "CLIENT_ID"
	clientSecret  = "CLIENT_SECRET"
	githubURL     = "GITHUB_URL"
)

// A setting's set never puts a value that may hold a secret in its error.
type setting struct {
	name     string
	fallback string
	secret   bool
	usage    string
	set      func(value string) error
}

// public is the name that may appear on a command line: for a secret, that of its file.
func (s setting) public() string {
	if s.secret {
		return s.name + fileSuffix
	}
	return s.name
}

func (c *Config) settings() []setting {
	return []setting{
		{name: appID, usage: "the GitHub App's `id`", set: c.setAppID},
		{name: privateKey, secret: true, usage: "`file` with the App's private key", set: c.setPrivateKeys},
		{name: webhookSecret, secret: true, usage: "`file` with the App's webhook secret", set: text(&c.WebhookSecret)},
		{name: "WEBHOOK_SECRET_PREVIOUS", secret: true, set: text(&c.WebhookSecretPrevious),
			usage: "`file` with a webhook secret that is still accepted"},
		{name: clientID, usage: "the App's client `id`, for dashboard sign-in", set: text(&c.ClientID)},
		{name: clientSecret, secret: true, usage: "`file` with the App's client secret", set: text(&c.ClientSecret)},
		{name: "CREDENTIALS_FILE", set: text(&c.CredentialsFile),
			usage: "`file` where the setup page keeps the App's credentials (default: beside the database)"},
		{name: githubURL, fallback: "https://github.com", usage: "GitHub's web or API `address`", set: c.setHost},
		{name: "LISTEN", fallback: "127.0.0.1:8080", usage: "`host:port` to serve on", set: c.setListen},
		{name: "PUBLIC_URL", usage: "`address` at which GitHub and browsers reach this server", set: c.setPublicURL},
		{name: "DATABASE", fallback: "plumbline.db", usage: "SQLite `path` or postgres:// URL", set: c.setDatabase},
		{name: "POLICY", usage: "the policy: a `path`, or github:OWNER/REPO[/DIR] (default: the built-in starter)",
			set: text(&c.Policy)},
		{name: "POLL", fallback: "1m", usage: "`interval` between checks of org-level controls", set: interval(&c.Poll)},
		{name: "SWEEP", fallback: "1h", usage: "`interval` between checks of every repository", set: interval(&c.Sweep)},
		{name: "READS_PER_MINUTE", fallback: "600", usage: "`number` of reads a minute per installation; 0 is unpaced",
			set: number(&c.GitHub.ReadsPerMinute, 0)},
		{name: "WRITES_PER_MINUTE", fallback: "60", usage: "`number` of writes a minute per installation; 0 is unpaced",
			set: number(&c.GitHub.WritesPerMinute, 0)},
		{name: "CONCURRENCY", fallback: "8", usage: "`number` of requests in flight per installation",
			set: number(&c.GitHub.Concurrency, 1)},
		{name: "GRAPHQL", fallback: "on", usage: "`mode`: on, or off to read each repository by REST", set: c.setGraphQL},
		{name: "WORKERS", fallback: "32", usage: "`number` of orgs worked on at once", set: number(&c.Workers, 1)},
		{name: "SECRETS_DIR", usage: "`directory` with one file for each secret that the policy names",
			set: existing(&c.secretsDir, true)},
		{name: "NOTIFY_URL", secret: true, usage: "`file` with the address that notifications are posted to", set: c.setNotifyURL},
		{name: "METRICS_TOKEN", secret: true, usage: "`file` with the bearer token that /metrics asks for", set: text(&c.MetricsToken)},
		{name: "TRUSTED_ROOT", usage: "Sigstore trusted root `file`, for checking attestations", set: existing(&c.TrustedRoot, false)},
		{name: "LOG_LEVEL", fallback: "info", usage: "`level`: debug, info, warn or error", set: c.setLogLevel},
		{name: "LOG_FORMAT", usage: "`format`: text or json (default: text on a terminal)", set: c.setLogFormat},
	}
}

func text(field *string) func(string) error {
	return func(value string) error {
		*field = value
		return nil
	}
}

func number(field *int, least int) func(string) error {
	return func(value string) (err error) {
		*field, err = strconv.Atoi(value)
		if err != nil || *field < least {
			return fmt.Errorf("%q will not do: use a whole number, %d or more", value, least)
		}
		return nil
	}
}

func interval(field *time.Duration) func(string) error {
	return func(value string) (err error) {
		// Go's own form comes first: it has fractions and milliseconds, which a policy's lacks.
		*field, err = time.ParseDuration(value)
		if err != nil {
			*field, err = policy.ParseDuration(value)
		}
		if err != nil || *field <= 0 {
			return fmt.Errorf("%q is not an interval: use a number above 0 with a unit, such as 30s, 5m or 24h", value)
		}
		return nil
	}
}

func existing(field *string, directory bool) func(string) error {
	return func(path string) error {
		info, err := os.Stat(path)
		switch {
		case err != nil:
			return fmt.Errorf("%w: check the path, and that it is mounted", err)
		case directory && !info.IsDir():
			return fmt.Errorf("%s is a file: name the directory that holds it", path)
		case !directory && info.IsDir():
			return fmt.Errorf("%s is a directory: name the file in it", path)
		}
		*field = path
		return nil
	}
}

func (c *Config) setAppID(value string) error {
	id, err := strconv.ParseInt(value, 10, 64)
	if err != nil || id <= 0 {
		return errors.New(`not an App's id: use the number after "App ID" on the App's settings page, not its client id or name`)
	}
	c.AppID = id
	return nil
}

func (c *Config) setPrivateKeys(value string) (err error) {
	c.PrivateKeys, err = repairKeys(value)
	return err
}

func (c *Config) setHost(value string) (err error) {
	c.GitHub.Host, err = github.ParseURL(value)
	return err
}

func (c *Config) setGraphQL(value string) error {
	// YAML, in which a deployment's variables are often written, turns on and off into true and false.
	switch strings.ToLower(value) {
	case "on", "true":
		c.GitHub.NoGraphQL = false
	case "off", "false":
		c.GitHub.NoGraphQL = true
	default:
		return fmt.Errorf("%q is neither on nor off", value)
	}
	return nil
}

func (c *Config) setListen(value string) error {
	_, port, _ := net.SplitHostPort(value)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return fmt.Errorf("%q is not a host and port: write it like 127.0.0.1:8080, or :8080 for every interface", value)
	}
	c.Listen = value
	return nil
}

func webAddress(value string) (*url.URL, bool) {
	u, err := url.Parse(value)
	return u, err == nil && u.Hostname() != "" && (u.Scheme == "https" || u.Scheme == "http")
}

func (c *Config) setPublicURL(value string) error {
	u, ok := webAddress(value)
	if !ok || u.User != nil || strings.ContainsAny(value, "?#") {
		return errors.New("not a plain web address: write it like https://plumbline.example.com")
	}
	c.PublicURL = strings.TrimRight(u.String(), "/")
	return nil
}

func (c *Config) setNotifyURL(value string) error {
	c.NotifyURL = strings.TrimSpace(value)
	if _, ok := webAddress(c.NotifyURL); !ok {
		return errors.New("not a web address: use the receiver's whole URL, starting with https://")
	}
	return nil
}

func (c *Config) setDatabase(value string) error {
	c.Database = value
	scheme, _, isURL := strings.Cut(value, "://")
	switch {
	case isURL && scheme != "postgres" && scheme != "postgresql",
		!isURL && (strings.Contains(value, "host=") || strings.Contains(value, "dbname=")):
		return errors.New("neither a path nor a PostgreSQL URL: write it like plumbline.db or postgres://user@host/plumbline")
	}
	return nil
}

func (c *Config) setLogLevel(value string) (err error) {
	name := strings.Replace(strings.ToLower(value), "warning", "warn", 1)
	if !slices.Contains([]string{"trace", "debug", "info", "warn", "error"}, name) {
		return fmt.Errorf("%q is not a level: use debug, info, warn or error", value)
	}
	c.logLevel, err = zerolog.ParseLevel(name)
	return err
}

func (c *Config) setLogFormat(value string) error {
	c.logFormat = strings.ToLower(value)
	if c.logFormat != "text" && c.logFormat != "json" {
		return fmt.Errorf("%q is not a format: use text or json", value)
	}
	return nil
}
