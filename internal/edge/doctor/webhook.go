package doctor

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/edge/web"
	"github.com/plumbline-app/plumbline/internal/github"
)

const webhook = "webhook"

type hookConfig struct {
	URL         string      `json:"url"`
	ContentType string      `json:"content_type"`
	Secret      string      `json:"secret"`
	InsecureSSL json.Number `json:"insecure_ssl"`
}

// checkWebhook goes by GitHub's own record of deliveries: that this machine can reach the address would prove nothing.
func (r *Report) checkWebhook(ctx context.Context, client *github.Client, app *registration, settings appconfig.Config) {
	page := app.page(client.Host())
	if settings.WebhookSecret == "" {
		r.add(webhook, Failed, "PLUMBLINE_WEBHOOK_SECRET is not set, so `serve` will not start.",
			"Set one long random value, here and at "+page+".")
	}
	wanted := cmp.Or(settings.PublicURL, "https://YOUR-HOST") + web.HookPath
	config, err := github.Get[hookConfig](ctx, client, "/app/hook/config")
	switch {
	case github.IsNotFound(err) || err == nil && config.URL == "":
		r.add(webhook, Failed, "The App has no webhook, so commands go unanswered and repairs wait for a poll or a sweep.",
			fmt.Sprintf("At %s, make the webhook active with the address %s.", page, wanted))
		return
	case err != nil:
		r.add(webhook, Failed, "Its settings could not be read: "+err.Error(), reachGitHub)
		return
	}
	address := withoutSecrets(config.URL)
	if !strings.HasSuffix(address, web.HookPath) || settings.PublicURL != "" && !strings.EqualFold(address, wanted) {
		// A relay may stand between, so only the deliveries can tell that this is wrong.
		r.add(webhook, Warning, fmt.Sprintf("GitHub sends webhooks to %s, not to %s.", address, wanted),
			fmt.Sprintf("Change the address at %s, with the callback and setup URLs that sign-in needs; "+
				"or correct PLUMBLINE_PUBLIC_URL.", page))
	}
	if config.Secret == "" {
		r.add(webhook, Failed, "GitHub does not sign the webhooks, so all are refused.", "Enter PLUMBLINE_WEBHOOK_SECRET at "+page+".")
	}
	if config.ContentType == "form" {
		r.add(webhook, Failed, "GitHub sends the webhooks as forms.", "Set content_type to json, with PATCH /app/hook/config.")
	}
	if config.InsecureSSL == "1" {
		r.add(webhook, Warning, "GitHub does not check this server's certificate.", "Enable SSL verification at "+page+".")
	}
	r.checkDeliveries(ctx, client, address, page)
}

func withoutSecrets(address string) string {
	parsed, err := url.Parse(address)
	if err != nil {
		return "an address that is not valid"
	}
	return parsed.Scheme + "://" + parsed.Host + parsed.Path
}

func (r *Report) checkDeliveries(ctx context.Context, client *github.Client, address, page string) {
	type delivery struct {
		At     time.Time `json:"delivered_at"`
		Code   int       `json:"status_code"`
		Status string    `json:"status"`
	}
	deliveries, _, err := github.Page[delivery](ctx, client, "/app/hook/deliveries?per_page=1", "")
	switch {
	case err != nil:
		r.add(webhook, Failed, "Its deliveries could not be listed: "+err.Error(), reachGitHub)
		return
	case len(deliveries) == 0:
		r.add(webhook, Warning, "GitHub has sent nothing to "+address+" lately, so it is untried.",
			"Comment `/plumbline help` on an issue, and run this again.")
		return
	}
	last := deliveries[0]
	told := fmt.Sprintf("The last delivery to %s, at %s UTC,", address, last.At.UTC().Format(time.DateTime))
	fix := "Check that the server runs and that its /readyz answers, " +
		"and that GitHub can reach the address: DNS, firewall, proxy and certificate."
	switch {
	case last.Code/100 == 2:
		r.add(webhook, OK, told+" was accepted.", "")
		return
	case last.Code == http.StatusUnauthorized:
		fix = "The signature was refused: give PLUMBLINE_WEBHOOK_SECRET and the App the same secret, at " + page + "."
	case last.Code/100 == 3:
		fix = "GitHub follows no redirect: enter the final address at " + page + "."
	case last.Code/100 == 4:
		fix = "Have the proxy pass POST " + web.HookPath + " on to the server, with no sign-in and bodies of up to 25 MB."
	}
	r.add(webhook, Failed, fmt.Sprintf("%s failed: %s.", told, last.Status), fix+" Then redeliver it at "+page+"/advanced.")
}
