package main

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"
)

func credentialsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "credentials",
		Short: "Print the App's credentials, for a secret manager",
		Long: `Print the App's credentials, which the setup page stored, as the settings that can take their place.
Each value is one line: the private key is in base64. The output is secret.`,
		Example: "  plumbline credentials | kubectl create secret generic plumbline --from-env-file=/dev/stdin",
		Args:    cobra.NoArgs,
	}
	load, format := settingFlags(cmd, "credentials-file", "database"), formatFlag(cmd, "env", "json")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := load()
		if err != nil {
			return err
		}
		if !settings.HasApp() {
			return fmt.Errorf("there are no credentials in %s: "+
				"name the file with --credentials-file, or create the App with `plumbline serve`", settings.CredentialsFile)
		}
		values := map[string]string{}
		var lines bytes.Buffer
		for _, setting := range [][2]string{
			{"GITHUB_URL", settings.GitHub.Host.Web},
			{"APP_ID", strconv.FormatInt(settings.AppID, 10)},
			{"PRIVATE_KEY", base64.StdEncoding.EncodeToString(bytes.Join(settings.PrivateKeys, nil))},
			{"WEBHOOK_SECRET", settings.WebhookSecret},
			{"WEBHOOK_SECRET_PREVIOUS", settings.WebhookSecretPrevious},
			{"CLIENT_ID", settings.ClientID},
			{"CLIENT_SECRET", settings.ClientSecret},
		} {
			if name, value := "PLUMBLINE_"+setting[0], setting[1]; value != "" {
				values[name] = value
				fmt.Fprintf(&lines, "%s=%s\n", name, value)
			}
		}
		if *format == "json" {
			return printJSON(cmd.OutOrStdout(), values)
		}
		_, err = lines.WriteTo(cmd.OutOrStdout())
		return err
	}
	return cmd
}
