title: gr-gfdm-lmmse
brief: The exact LMMSE receiver for GFDM, and a packet link built on it
tags: [gfdm, lmmse, equalizer, multicarrier, packet, usrp]
author: [The gr-gfdm-lmmse developers]
copyright_owner: [The gr-gfdm-lmmse developers]
license: GPL-3.0-or-later
gr_supported_version: [v3.10]
description: |-
  A GFDM modulator and a streaming LMMSE equalizer whose filter update is linear in the block
  length, with soft interference cancellation, soft bits and several antennas. A burst transmitter
  and receiver carry PDUs over USRPs.
