package main

import (
	"cmp"
	"fmt"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/spf13/cobra"
)

// healthcheckCommand serves the container image, which has neither a shell nor curl.
func healthcheckCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "healthcheck",
		Short:  "Exit with 0 if the server at PLUMBLINE_LISTEN is ready",
		Hidden: true,
		Args:   cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			host, port, err := net.SplitHostPort(cmp.Or(os.Getenv("PLUMBLINE_LISTEN"), "127.0.0.1:8080"))
			if err != nil {
				return fmt.Errorf("PLUMBLINE_LISTEN: %w", err)
			}
			if host == "" || net.ParseIP(host).IsUnspecified() {
				host = "127.0.0.1"
			}
			address := "http://" + net.JoinHostPort(host, port) + "/readyz"
			request, err := http.NewRequestWithContext(cmd.Context(), http.MethodGet, address, nil)
			if err != nil {
				return err
			}
			// A transport of its own, so that no proxy setting applies.
			answer, err := (&http.Client{Transport: &http.Transport{}, Timeout: 4 * time.Second}).Do(request)
			if err != nil {
				return err
			}
			defer answer.Body.Close()
			if answer.StatusCode != http.StatusOK {
				return fmt.Errorf("the server is not ready: %s", answer.Status)
			}
			return nil
		},
	}
}
