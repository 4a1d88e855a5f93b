package policy

import (
	"errors"
	"net/url"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// Webhook is the control webhook/NAME: a webhook of the organization, or of each selected repository. Its URL identifies it.
type Webhook struct {
	Name  string    `json:"name"`
	Mode  Mode      `json:"mode"`
	Level Level     `json:"level"`
	Repos *Selector `json:"repos,omitempty"`
	URL   string    `json:"url"`
	// Secret names the secret that signs the deliveries. It and ContentType are empty when not stated, and then left alone.
	Secret      string   `json:"secret,omitempty"`
	ContentType string   `json:"content_type,omitempty"`
	Events      []string `json:"events"`
	Active      bool     `json:"active"`
	InsecureSSL bool     `json:"insecure_ssl"`
}

const maxWebhookURL = 1_024

var cleanEvent = matching(`[a-z0-9_]{1,100}|\*`, `an event, such as pull_request, or "*" for all`)

func webhookKeys() shape.Shape {
	return named("webhooks",
		shape.Text("url").Cleaned(cleanWebhookURL).About("Where the deliveries go. Plans and reports show it."),
		secretKey(),
		shape.Text("events").Cleaned(cleanEvent).SomeOf().AtMost(200),
		shape.Enum("content_type", "json", "form").About("By default it is left alone, and a new webhook gets form."),
		shape.Bool("active").Or(true),
		shape.Bool("insecure_ssl").Or(false).About("Whether GitHub skips the check of the receiver's certificate."),
		levelKey(),
		selectorKeys(),
	).List().About("Webhooks of the organization, or of the selected repositories.")
}

// cleanWebhookURL never repeats its text, which may hold a password.
func cleanWebhookURL(text string) (string, error) {
	address, err := url.Parse(text)
	switch {
	case err != nil || address.Hostname() == "" || address.Scheme != "https" && address.Scheme != "http":
		return "", errors.New("write a whole address, such as https://hooks.example.com/github")
	case address.User != nil:
		return "", errors.New("the address holds credentials, which plans would show: have the receiver check a secret")
	case len(text) > maxWebhookURL:
		return "", errors.New("the address is longer than 1,024 bytes")
	}
	return text, nil
}

func (r *resolver) finishWebhook(c control) {
	r.imply(c, "level", string(LevelRepo), "repos")
	r.need(c, "url", "events")
	if address := c.get("url"); strings.HasPrefix(strings.ToLower(address.str()), "http:") {
		r.warn(address.at, "events would travel to this address unencrypted: use https")
	}
	if insecure := c.get("insecure_ssl"); insecure != nil && insecure.value == true {
		r.warn(insecure.at, "whoever can pose as this host would receive the events: give it a valid certificate")
	}
	// Beside the wildcard, the other events say nothing.
	for _, event := range c.get("events").all() {
		if event.str() == "*" {
			c.get("events").children = []*node{event}
		}
	}
}
