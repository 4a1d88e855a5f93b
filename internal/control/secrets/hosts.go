package secrets

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
)

// Origin returns the scheme, host and port to which a URL sends a secret.
func Origin(address string) string {
	parsed, err := url.Parse(address)
	if err != nil || parsed.Host == "" {
		return address
	}
	defaultPort := map[string]string{"https": ":443", "http": ":80"}[parsed.Scheme]
	return parsed.Scheme + "://" + strings.TrimSuffix(strings.ToLower(parsed.Host), defaultPort)
}

// Hold says why sending the secret to a URL must wait, or returns "".
func (s Status) Hold(url string) string {
	if len(s.Hosts) == 0 || slices.Contains(s.Hosts, Origin(url)) {
		return ""
	}
	return fmt.Sprintf("The secret %s would go to %s, and so far it went only to %s.",
		s.Name, Origin(url), strings.Join(s.Hosts, ", "))
}

// RecordHost notes under a name where something goes, before it does. The first time, the hosts of planned count as known
// too, so that no part of a first rollout waits.
func RecordHost(ctx context.Context, clients *control.Clients, name, url string, planned []string) error {
	known, err := clients.Secrets.Hosts(ctx, name)
	if err != nil || slices.Contains(known, Origin(url)) {
		return err
	}
	hosts := append(slices.Clone(known), Origin(url))
	if len(known) == 0 {
		for _, other := range planned {
			hosts = append(hosts, Origin(other))
		}
	}
	slices.Sort(hosts)
	return clients.Secrets.SetHosts(ctx, name, slices.Compact(hosts))
}
